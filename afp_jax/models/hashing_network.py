"""Unsupervised similarity-preserving hashing (Panyapanuwat and others, section 3.2). Samples are rows."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from afp_jax.precision import full_precision


class HashingNetwork(nn.Module):
    """Eq. 10 to 14: sigmoid layers, a tanh layer whose signs are the code, and a linear reconstruction."""

    inputs: int = 20
    hidden: Sequence[int] = (19, 18)
    bits: int = 16

    def setup(self) -> None:
        # A sigmoid's slope is a quarter, so these weights keep the signal's size from layer to layer.
        init = nn.initializers.orthogonal(4.0)
        self.layers = [nn.Dense(size, kernel_init=init) for size in (*self.hidden, self.bits)]
        self.decoder = nn.Dense(self.inputs)

    def __call__(self, inputs: Float[Array, "... inputs"]) -> Float[Array, "... inputs"]:
        return self.decoder(self.encode(inputs))

    def encode(self, inputs: Float[Array, "... inputs"]) -> Float[Array, "... bits"]:
        """The relaxed code H. Each layer's input is centred on zero, which only moves its bias."""
        values = inputs - 0.5
        for layer in self.layers[:-1]:
            values = nn.sigmoid(layer(values)) - 0.5
        return jnp.tanh(self.layers[-1](values))


@full_precision
def update_codes(
    targets: Float[Array, "samples inputs"],
    relaxed: Float[Array, "samples bits"],
    decoder: Float[Array, "bits inputs"],
    tie: float,
    sweeps: int,
) -> Float[Array, "samples bits"]:
    """The binary codes Y of Eq. 15 and 16, with the weights held still.

    From the signs of H, each bit in turn takes the value that minimises |targets - Y decoder|² + tie |H - Y|²
    (discrete cyclic coordinate descent, as in Do and others' UH-BDNN).
    """
    bits = len(decoder)
    pulls, couplings = targets @ decoder.T + tie * relaxed, decoder @ decoder.T * (1 - jnp.eye(bits))

    def settle(turn: Array, codes: Array) -> Array:
        bit = turn % bits
        return codes.at[:, bit].set(jnp.where(jnp.take(pulls, bit, axis=1) > codes @ couplings[bit], 1.0, -1.0))

    return jax.lax.fori_loop(0, sweeps * bits, settle, jnp.where(relaxed > 0, 1.0, -1.0))


@full_precision
def hashing_terms(
    targets: Float[Array, "samples inputs"],
    relaxed: Float[Array, "samples bits"],
    codes: Float[Array, "samples bits"],
    decoder: Float[Array, "bits inputs"],
    shares: Float[Array, " samples"],
) -> dict[str, Float[Array, ""]]:
    """Eq. 15's terms over the samples, without their lambdas. `shares` sum to 1, and `targets` lack the decoder's bias.

    The balance term is divided by the number of samples, so that its lambda does not depend on the batch.
    """
    correlations = relaxed.T * shares @ relaxed
    return {
        "reconstruction": shares @ jnp.sum((targets - codes @ decoder) ** 2, axis=1) / 2,
        "quantization": shares @ jnp.sum((relaxed - codes) ** 2, axis=1) / 2,
        "independence": jnp.sum((correlations - jnp.eye(len(correlations))) ** 2) / 2,
        "balance": jnp.sum((shares @ relaxed) ** 2) / 2,
    }
