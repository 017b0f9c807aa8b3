"""The encoder and quantizer of Singh, Demuynck and Arora (sections 2.1 and 2.2)."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from afp_jax.models.patches import above_floor, envelope_weights, flat, sliding_segments
from afp_jax.models.vectors import l2_normalize, standardize


def _attend(query: Array, key: Array, value: Array) -> Float[Array, "... tokens heads dim"]:
    """Scaled dot-product attention. Over so few tokens a CPU sums the values faster than it multiplies matrices."""
    weights = nn.softmax(jnp.einsum("...qhd,...khd->...qhk", query, key) / query.shape[-1] ** 0.5)

    def summed(weights: Array, value: Array) -> Array:
        terms = (weights[..., i, None] * value[..., i, None, :, :] for i in range(value.shape[-3]))
        return functools.reduce(jnp.add, terms)

    multiplied = functools.partial(jnp.einsum, "...qhk,...khd->...qhd")
    return jax.lax.platform_dependent(weights, value, cpu=summed, default=multiplied)


class TransformerLayer(nn.Module):
    """Pre-norm self-attention and a two-layer perceptron."""

    heads: int
    hidden: int
    dtype: DTypeLike = jnp.float32  # The matrix products are made in this type.

    @nn.compact
    def __call__(self, tokens: Float[Array, "... tokens width"]) -> Float[Array, "... tokens width"]:
        """Adds the attention's output to the tokens, and then the perceptron's."""
        dense = functools.partial(nn.Dense, dtype=self.dtype)
        width = tokens.shape[-1]
        projected = dense(3 * width, use_bias=False, name="query_key_value")(nn.RMSNorm(name="attention_norm")(tokens))
        query, key, value = jnp.split(projected.reshape(*tokens.shape[:-1], 3 * self.heads, -1), 3, axis=-2)
        attended = _attend(query, key, value).reshape(tokens.shape)
        tokens += dense(width, use_bias=False, name="attention_out")(attended)
        hidden = nn.relu(dense(self.hidden, name="hidden")(nn.RMSNorm(name="hidden_norm")(tokens)))
        return tokens + dense(width, use_bias=False, name="out")(hidden)


class PatchTransformer(nn.Module):
    """Encodes each segment of a mel spectrogram as a unit vector (section 2.1 of Singh and others).

    A patch is a few frames, and a segment is a few patches. A patch is embedded once, however many segments hold it. A
    vector depends on its own segment alone, and not on that segment's gain.

    Attributes:
      patch_frames: The number of frames in a patch.
      patches: The number of patches in a segment.
      patch_hidden: The hidden size of the patch embedding. With 0, that embedding is linear.
      envelope_bands: With 0, a patch is a standardised log spectrum, as in the paper. Otherwise a smooth envelope of
        this many bands is split off. The network then sees the peaks above it, and its change over the segment. Neither
        depends on the colour of a microphone or a room.
      floor_db: Detail this far below a patch's mean power is hidden, since it would not survive noise.
      width: The size of a token.
      layers: The number of transformer layers, which may be 0.
      heads: The number of attention heads. It must divide `width`.
      hidden: The hidden size of each layer's perceptron.
      dim: The size of the output vector.
      dtype: The type in which matrices are multiplied.
    """

    patch_frames: int
    patches: int
    patch_hidden: int
    envelope_bands: int
    floor_db: float
    width: int
    layers: int
    heads: int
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
        log_power = above_floor(mel, self.patch_frames, self.floor_db)

        if self.envelope_bands:
            pooling = envelope_weights(mel.shape[-1], self.envelope_bands)
            envelope = log_power @ (pooling / pooling.sum(axis=0))
            # Noise fills the valleys of a spectrum first, so they are flattened. 0.55 is about the mean that remains.
            peaks = nn.softplus(2 * (log_power - envelope @ pooling.T)) / 2 - 0.55
            shape = envelope - envelope.mean(axis=(-2, -1), keepdims=True)
            tokens = self._embed_patches(jnp.concatenate([flat(peaks), flat(shape) / 4], axis=-1), stride)
            envelopes = sliding_segments(flat(envelope), self.patches, stride)
            envelopes = envelopes.reshape(*envelopes.shape[:-1], self.patch_frames, self.envelope_bands)
            change = envelopes - envelopes.mean(axis=(-3, -2), keepdims=True)
            tokens += dense(self.width, use_bias=False, name="envelope")(jnp.tanh(flat(change) / 2))
        else:
            tokens = self._embed_patches(standardize(flat(log_power)), stride)

        tokens += self.param("position", nn.initializers.normal(0.1), (self.patches, self.width))
        for layer in range(self.layers):
            tokens = TransformerLayer(self.heads, self.hidden, self.dtype, name=f"layer_{layer}")(tokens)
        return l2_normalize(dense(self.dim, name="projection")(flat(nn.RMSNorm(name="norm")(tokens))))

    @nn.nowrap
    def _embed_patches(self, features: Array, stride: int) -> Float[Array, "... segments patches width"]:
        dense = functools.partial(nn.Dense, dtype=self.dtype)
        embedded = dense(self.width, name="patch")(features)
        if self.patch_hidden:
            hidden = nn.relu(dense(self.patch_hidden, name="patch_hidden")(features))
            embedded += dense(self.width, use_bias=False, name="patch_out")(hidden)
        return sliding_segments(embedded, self.patches, stride)


class Quantizer(nn.Module):
    """Maps a vector to its relaxed hash code (section 2.2 of Singh and others).

    Attributes:
      hidden: The size of the hidden layer.
      bits: The length of a code.
    """

    hidden: int
    bits: int

    @nn.compact
    def __call__(self, vectors: Float[Array, "... dim"]) -> Float[Array, "... bits"]:
        """Computes q(x).

        Args:
          vectors: Unit vectors from the encoder.

        Returns:
          Points on the unit sphere. The signs of a point are the code (Eq. 3).
        """
        scaled = vectors * np.sqrt(vectors.shape[-1])
        hidden = nn.relu(nn.Dense(self.hidden, name="hidden")(scaled))
        linear = nn.Dense(self.bits, name="linear")(scaled)
        return l2_normalize(linear + nn.Dense(self.bits, use_bias=False, name="out")(hidden))
