"""The default encoder, which reads every band of the spectrum with the same small network."""

import functools

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from afp_jax.models.patches import above_floor, envelope_weights, flat
from afp_jax.models.vectors import l2_normalize


class BandEncoder(nn.Module):
    """Encodes each segment of a mel spectrogram as a unit vector, from the peaks that stand above its envelope.

    The spectrum is cut into strips of a few bands, and all strips share their weights. So there is little to learn, and
    what is learned holds for other music. A vector depends on its own segment alone, and not on that segment's gain.

    Attributes:
      patch_frames: The number of frames from one segment to the next.
      patches: A segment is this many times `patch_frames` long.
      strip_bands: The number of bands in a strip.
      envelope_bands: The number of knots in the smooth envelope, which holds a microphone's and a room's colour.
      floor_db: Detail this far below the mean power is hidden, since it would not survive noise.
      width: The size of a strip's token.
      layers: The number of perceptrons that correct each token. With 0, a vector is linear in the peaks.
      hidden: The hidden size of each perceptron.
      dim: The size of the output vector.
      dtype: The type in which matrices are multiplied.
    """

    patch_frames: int
    patches: int
    strip_bands: int
    envelope_bands: int
    floor_db: float
    width: int
    layers: int
    hidden: int
    dim: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, mel: Float[Array, "... frames bands"], stride: int = 1) -> Float[Array, "... segments dim"]:
        """Encodes the segments.

        Args:
          mel: A spectrogram of powers, not of their logarithms.
          stride: The number of patches from one segment to the next.

        Returns:
          A unit vector for each whole segment. Segment `i` starts at patch `i * stride`.
        """
        dense = functools.partial(nn.Dense, dtype=self.dtype)
        orthogonal = functools.partial(dense, kernel_init=nn.initializers.orthogonal())
        features = self._features(mel, stride)
        tokens = orthogonal(self.width, use_bias=False, name="strip")(features)
        for layer in range(self.layers):
            hidden = dense(self.hidden, use_bias=False, name=f"layer_{layer}_hidden")(features)
            if layer:
                hidden += dense(self.hidden, use_bias=False, name=f"layer_{layer}_tokens")(tokens)
            hidden += self.param(f"layer_{layer}_position", nn.initializers.zeros, hidden.shape[-2:])
            tokens += dense(self.width, kernel_init=nn.initializers.zeros, name=f"layer_{layer}_out")(nn.relu(hidden))
        return l2_normalize(orthogonal(self.dim, name="projection")(flat(tokens)))

    @nn.nowrap
    def _features(self, mel: Array, stride: int) -> Float[Array, "... segments strips features"]:
        """Gives each strip's peaks, and the change of its level over the segment. Both are 0 for an empty strip."""
        mel = jnp.pad(mel, [(0, 0)] * (mel.ndim - 1) + [(0, -mel.shape[-1] % self.strip_bands)], mode="edge")
        log_power = above_floor(mel, self.patch_frames, self.floor_db)
        weights = envelope_weights(mel.shape[-1], max(1, self.envelope_bands))
        envelope = log_power @ (weights / weights.sum(axis=0)) @ weights.T
        # Noise fills the valleys of a spectrum first, so little counts that is not 3 dB above the envelope.
        peaks = jnp.log(1 + jnp.exp(2 * (log_power - envelope) - 1.4)) - nn.softplus(-1.4)

        def by_patch(values: Array) -> list[Float[Array, "... segments strips values"]]:
            """Gives the strips of each segment's first patch, then those of its second, and so on."""
            strips = flat(values.reshape(*values.shape[:-1], mel.shape[-1] // self.strip_bands, -1).swapaxes(-2, -3))
            end = strips.shape[-3] - self.patches + 1
            return [strips[..., i : i + end : stride, :, :] for i in range(self.patches)]

        levels = envelope.reshape(*envelope.shape[:-1], -1, self.strip_bands).mean(axis=-1)
        levels = jnp.concatenate(by_patch(levels), axis=-1)
        change = 2 * jnp.tanh((levels - levels.mean(axis=-1, keepdims=True)) / 2)
        return jnp.concatenate([*by_patch(peaks), change], axis=-1)
