"""Tells silence from sound, however quiet the sound."""

import numpy as np
from jaxtyping import Bool, Float

DITHER_RMS = 6e-5  # Two steps of a 16-bit file: -84 dB.
ROUNDING_RMS = 2e-7  # Two steps of a 24-bit file: -134 dB.
# The correlation of neighbouring samples is near or below zero for dither, and far above this for music.
DITHER_CORRELATION = 0.3


def has_sound(frames: Float[np.ndarray, "frames samples"]) -> Bool[np.ndarray, " frames"]:
    """Whether each frame holds more than a DC offset, dither and rounding errors."""
    # Nearly every frame is plainly loud. The steps between disjoint pairs of samples bound its energy from below.
    steps = frames[:, 8::16] - frames[:, :-8:16]
    is_loud = np.vecdot(steps, steps) > 2 * frames.shape[1] * DITHER_RMS**2
    if not is_loud.all():
        is_loud[~is_loud] = _has_faint_sound(frames[~is_loud])
    return is_loud


def _has_faint_sound(frames: np.ndarray) -> np.ndarray:
    level = frames.mean(axis=1, dtype=np.float64)
    varying = frames - level[:, None]
    energy = np.vecdot(varying, varying)
    rms = np.sqrt(energy / frames.shape[1])
    is_smooth = np.vecdot(varying[:, 1:], varying[:, :-1]) > DITHER_CORRELATION * energy
    # Resampling leaves a ripple on a DC offset, in proportion to it.
    return (rms > DITHER_RMS) | (is_smooth & (rms > ROUNDING_RMS + DITHER_RMS * np.abs(level)))
