"""Cuts a spectrogram into patches of a few frames, and patches into overlapping segments."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def above_floor(
    mel: Float[Array, "... frames bands"], patch_frames: int, floor_db: float
) -> Float[Array, "... patches patch_frames bands"]:
    """Gives the log power of each whole patch, on a floor that lies `floor_db` from the patch's own mean."""
    *batch, frames, bands = mel.shape
    count = frames // patch_frames
    power = mel[..., : count * patch_frames, :].reshape(*batch, count, patch_frames, bands)
    floor = power.mean(axis=(-2, -1), keepdims=True) * 10 ** (floor_db / 10) + 1e-12
    return jnp.log(power + floor)


def envelope_weights(bands: int, knots: int) -> Float[np.ndarray, "bands knots"]:
    """Gives triangular weights that interpolate from evenly spaced knots to every band."""
    position = np.linspace(0, knots - 1, bands, dtype=np.float32)
    return np.maximum(0, 1 - np.abs(position[:, None] - np.arange(knots, dtype=np.float32)))


def sliding_segments(
    patches: Float[Array, "... patches dim"], size: int, stride: int
) -> Float[Array, "... segments size dim"]:
    """Cuts overlapping segments of `size` patches, which start `stride` patches apart."""
    last = patches.shape[-2] - size
    return jnp.stack([patches[..., i : i + last + 1 : stride, :] for i in range(size)], axis=-2)


def flat(features: Float[Array, "... rows columns"]) -> Float[Array, "... features"]:
    """Joins the last two axes."""
    return features.reshape(*features.shape[:-2], -1)
