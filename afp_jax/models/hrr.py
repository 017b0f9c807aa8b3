"""Holographic reduced representations of a block of fingerprints (Fujita and Komatsu)."""

import hashlib

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from afp_jax.models.parallel import by_rows
from afp_jax.models.vectors import l2_normalize
from afp_jax.precision import full_precision


def bind(item: Float[Array, "... dim"], position: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Eq. 5: circular convolution. A unitary `position` keeps the norm of `item`.

    >>> bind(jnp.array([1.0, 2.0, 3.0]), jnp.array([0.0, 1.0, 0.0])).round().tolist()
    [3.0, 1.0, 2.0]
    """
    return jnp.fft.irfft(jnp.fft.rfft(item) * jnp.fft.rfft(position), n=item.shape[-1])


def unbind(composite: Float[Array, "... dim"], position: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Eq. 7, as circular correlation: exact for a unitary `position`, and stable for any other."""
    return jnp.fft.irfft(jnp.fft.rfft(composite) * jnp.fft.rfft(position).conj(), n=composite.shape[-1])


def bundle(items: Float[Array, "... block dim"], positions: Float[Array, "block dim"]) -> Float[Array, "... dim"]:
    """Eq. 8: the sum of the items, each bound to its position."""
    return bind(items, positions).sum(axis=-2)


def unitary_positions(block: int, dim: int) -> Float[Array, "block dim"]:
    """Vectors whose Fourier coefficients have magnitude 1 and random phases.

    Stored bundles depend on these, so the phases come from a hash: no library's generator is promised to stay as it is.
    """
    bins = dim // 2 + 1
    digests = b"".join(hashlib.shake_128(f"position {number}".encode()).digest(2 * bins) for number in range(block))
    turns = np.frombuffer(digests, "<u2").reshape(block, bins) / 2**16
    is_real = 2 * np.arange(bins) % dim == 0
    spectra = np.exp(2j * np.pi * np.where(is_real, np.rint(2 * turns) / 2, turns))
    return jnp.asarray(np.fft.irfft(spectra, dim), jnp.float32)


class Bundler(nn.Module):
    """Bundles each `block` consecutive vectors into one. Its positions are the variable `constants/positions`."""

    block: int
    dim: int

    def setup(self) -> None:
        self.positions = self.variable("constants", "positions", unitary_positions, self.block, self.dim)

    def __call__(self, vectors: Float[Array, "... segments dim"]) -> Float[Array, "... blocks dim"]:
        """Eq. 8. The last block may be short."""
        return self.place(vectors).sum(axis=-2)

    def place(self, vectors: Float[Array, "... segments dim"]) -> Float[Array, "... blocks block dim"]:
        """Eq. 11: each vector bound to its own position in its block."""
        padded = jnp.pad(vectors, [*[(0, 0)] * (vectors.ndim - 2), (0, -vectors.shape[-2] % self.block), (0, 0)])
        return bind(padded.reshape(*vectors.shape[:-2], -1, self.block, self.dim), self.positions.value)

    def unbundle(self, composites: Float[Array, "... dim"]) -> Float[Array, "... block dim"]:
        """Each position's vector, plus crosstalk from the others."""
        return unbind(composites[..., None, :], self.positions.value)


@full_precision
def bundled_contrastive_loss(
    composites: Float[Array, "blocks dim"], bound_clips: Float[Array, "blocks block dim"], temperature: float
) -> Float[Array, ""]:
    """Eq. 12 to 14: a bound clip picks its bundle, and a bundle picks its clip at each position."""
    logits = by_rows(jnp.einsum("kd,jmd->kjm", l2_normalize(composites), bound_clips)) / temperature
    rivals = (jax.nn.logsumexp(logits, axis=0) + jax.nn.logsumexp(logits, axis=1)) / 2
    return rivals.mean() - jnp.einsum("kd,kmd->km", l2_normalize(composites), bound_clips).mean() / temperature
