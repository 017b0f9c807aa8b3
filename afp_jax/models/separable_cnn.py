"""The encoder of Chang and others' neural audio fingerprint (NAFP), which Fujita and Komatsu use."""

from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from afp_jax.models.vectors import l2_normalize, standardize


def _taps(features: Array, axis: int) -> Array:
    """What a kernel of three sees along `axis` at a stride of two, side by side in the channels.

    A dense layer on these is the convolution. Its gradient is a plain matrix product, which is faster on a CPU, and
    an axis that has shrunk below three gets no weights for its padding.
    """
    size = features.shape[axis]
    if size == 1:
        return features
    padding = [(0, 0)] * features.ndim
    padding[axis] = (size % 2, 1)
    padded = jnp.pad(features, padding)
    reach = padded.shape[axis] - 2
    return jnp.concatenate([lax.slice_in_dim(padded, tap, tap + reach, 2, axis) for tap in range(min(3, size))], -1)


class SplitHead(nn.Module):
    """Each of the `dim` outputs is a small perceptron of its own share of the features."""

    dim: int
    hidden: int

    @nn.compact
    def __call__(self, features: Float[Array, "... features"]) -> Float[Array, "... dim"]:
        """Splits the features into `dim` equal shares, and reduces each to one number."""
        shares = features.reshape(*features.shape[:-1], self.dim, -1)
        init = nn.initializers.lecun_normal(batch_axis=0)
        first = self.param("hidden_kernel", init, (self.dim, shares.shape[-1], self.hidden))
        bias = self.param("hidden_bias", nn.initializers.zeros, (self.dim, 1, self.hidden))
        second = self.param("out_kernel", init, (self.dim, self.hidden, 1))
        hidden = nn.elu((shares[..., None] * first).sum(axis=-2) + bias[:, 0])
        return (hidden * second[..., 0]).sum(axis=-1) + self.param("out_bias", nn.initializers.zeros, (self.dim,))


class SeparableCnn(nn.Module):
    """Encodes the mel spectrogram of one segment as a unit vector (Eq. 1 of Fujita and Komatsu).

    Each block halves time with one convolution, and frequency with another. The vector does not depend on the gain.

    Attributes:
      channels: The number of channels of each block.
      floor_db: Detail this far below the segment's mean power is hidden.
      head_hidden: The hidden size of the small perceptron behind each output.
      dim: The size of the output vector. It must divide the number of features that the last block leaves.
      dtype: The type in which matrices are multiplied.
    """

    channels: Sequence[int]
    floor_db: float
    head_hidden: int
    dim: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, mel: Float[Array, "... frames bands"]) -> Float[Array, "... dim"]:
        """Encodes the segments.

        Args:
          mel: A spectrogram of powers for each segment.

        Returns:
          A unit vector for each segment.
        """
        floor = mel.mean(axis=(-2, -1), keepdims=True) * 10 ** (self.floor_db / 10) + 1e-12
        features = standardize(jnp.log(mel + floor), axis=(-2, -1))[..., None]
        for block, channels in enumerate(self.channels):
            for name, axis in {"time": -3, "frequency": -2}.items():
                convolve = nn.Dense(channels, use_bias=False, dtype=self.dtype, name=f"{name}_{block}")
                features = convolve(_taps(features, axis))
                features = nn.relu(nn.LayerNorm(reduction_axes=(-3, -2, -1), name=f"{name}_norm_{block}")(features))
        flat = features.reshape(*features.shape[:-3], -1)
        return l2_normalize(SplitHead(self.dim, self.head_hidden, name="head")(flat))
