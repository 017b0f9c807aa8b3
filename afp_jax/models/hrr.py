"""Holographic reduced representations of a block of fingerprints (Fujita and Komatsu)."""

import hashlib

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from afp_jax.machine.precision import full_precision
from afp_jax.models.parallel import by_rows
from afp_jax.models.vectors import l2_normalize


def bind(item: Float[Array, "... dim"], position: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Binds an item to a position by circular convolution (Eq. 5 of Fujita and Komatsu).

    Args:
      item: The vectors to bind.
      position: The vectors that stand for their positions. Binding to a unitary one leaves a norm as it is.

    Returns:
      The bound vectors, which resemble neither argument. `unbind` undoes the binding.

    Examples:
      >>> bind(jnp.array([1.0, 2.0, 3.0]), jnp.array([0.0, 1.0, 0.0])).round().tolist()
      [3.0, 1.0, 2.0]
    """
    return jnp.fft.irfft(jnp.fft.rfft(item) * jnp.fft.rfft(position), n=item.shape[-1])


def unbind(composite: Float[Array, "... dim"], position: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Recovers what was bound to a position, by circular correlation (Eq. 7 of Fujita and Komatsu).

    Correlation is the exact inverse for a unitary position. For any other it is approximate, but stable.

    Args:
      composite: A bound vector, or a sum of several.
      position: The position to read.

    Returns:
      The item at that position, plus crosstalk from any other items.
    """
    return jnp.fft.irfft(jnp.fft.rfft(composite) * jnp.fft.rfft(position).conj(), n=composite.shape[-1])


def bundle(items: Float[Array, "... block dim"], positions: Float[Array, "block dim"]) -> Float[Array, "... dim"]:
    """Stores a block of items as one vector (Eq. 8 of Fujita and Komatsu).

    Args:
      items: The vectors of a block.
      positions: A vector for each position in the block, as from `unitary_positions`.

    Returns:
      The sum of the items, each bound to its position.

    Examples:
      >>> items, positions = jnp.eye(512)[:2], unitary_positions(2, 512)
      >>> int(unbind(bundle(items, positions), positions[1]).argmax())
      1
    """
    return bind(items, positions).sum(axis=-2)


def unitary_positions(block: int, dim: int) -> Float[Array, "block dim"]:
    """Makes position vectors whose Fourier coefficients have the magnitude 1 and random phases.

    Stored bundles depend on these vectors. So the phases come from a hash, and not from a library's generator, which
    may change.

    Args:
      block: The number of positions.
      dim: The size of a vector.

    Returns:
      The same unit vectors at every call.
    """
    bins = dim // 2 + 1
    digests = b"".join(hashlib.shake_128(f"position {number}".encode()).digest(2 * bins) for number in range(block))
    turns = np.frombuffer(digests, "<u2").reshape(block, bins) / 2**16
    is_real = 2 * np.arange(bins) % dim == 0
    spectra = np.exp(2j * np.pi * np.where(is_real, np.rint(2 * turns) / 2, turns))
    return jnp.asarray(np.fft.irfft(spectra, dim), jnp.float32)


class Bundler(nn.Module):
    """Bundles each run of consecutive vectors into one (Fujita and Komatsu).

    It has no weights. Its position vectors are the variable `constants/positions`.

    Attributes:
      block: The number of vectors in a bundle.
      dim: The size of a vector.
    """

    block: int
    dim: int

    def setup(self) -> None:
        """Makes the position vectors."""
        self.positions = self.variable("constants", "positions", unitary_positions, self.block, self.dim)

    def __call__(self, vectors: Float[Array, "... segments dim"]) -> Float[Array, "... blocks dim"]:
        """Bundles the vectors (Eq. 8).

        Args:
          vectors: The vectors of consecutive segments.

        Returns:
          A bundle for each block. The last block may be short.
        """
        return self.place(vectors).sum(axis=-2)

    def place(self, vectors: Float[Array, "... segments dim"]) -> Float[Array, "... blocks block dim"]:
        """Binds each vector to its own position in its block (Eq. 11).

        Args:
          vectors: The vectors of consecutive segments.

        Returns:
          The bound vectors, grouped in blocks. Zeros fill a short last block.
        """
        padded = jnp.pad(vectors, [*[(0, 0)] * (vectors.ndim - 2), (0, -vectors.shape[-2] % self.block), (0, 0)])
        return bind(padded.reshape(*vectors.shape[:-2], -1, self.block, self.dim), self.positions.value)

    def unbundle(self, composites: Float[Array, "... dim"]) -> Float[Array, "... block dim"]:
        """Reads every position of some bundles (Eq. 7).

        Args:
          composites: The bundles.

        Returns:
          The vector at each position, plus crosstalk from the others.
        """
        return unbind(composites[..., None, :], self.positions.value)


@full_precision
def bundled_contrastive_loss(
    composites: Float[Array, "blocks dim"], bound_clips: Float[Array, "blocks block dim"], temperature: float
) -> Float[Array, ""]:
    """Asks each bound clip to pick its bundle, and each bundle its clips (Eq. 12 to 14 of Fujita and Komatsu).

    Args:
      composites: The bundles of clean sounds.
      bound_clips: The vectors of their degraded copies, from `Bundler.place`.
      temperature: Divides the cosines. The paper's equations have none.

    Returns:
      The mean cross-entropy of both directions.
    """
    logits = by_rows(jnp.einsum("kd,jmd->kjm", l2_normalize(composites), bound_clips)) / temperature
    negatives = (jax.nn.logsumexp(logits, axis=0) + jax.nn.logsumexp(logits, axis=1)) / 2
    return negatives.mean() - jnp.einsum("kd,kmd->km", l2_normalize(composites), bound_clips).mean() / temperature
