"""Tells silence from sound, however quiet the sound."""

import numpy as np
from jaxtyping import Bool, Float

DITHER_RMS = 6e-5  # Two steps of a 16-bit file: -84 dB.
ROUNDING_RMS = 2e-7  # Two steps of a 24-bit file: -134 dB.
# The correlation of neighbouring samples is near or below zero for dither, and far above this for music.
DITHER_CORRELATION = 0.3


def has_sound(frames: Float[np.ndarray, "frames samples"]) -> Bool[np.ndarray, " frames"]:
    """Whether each frame holds more than a DC offset, dither and rounding errors."""
    level = frames.mean(axis=1, dtype=np.float64)
    varying = frames - level[:, None]
    energy = np.vecdot(varying, varying)
    rms = np.sqrt(energy / frames.shape[1])
    is_smooth = np.vecdot(varying[:, 1:], varying[:, :-1]) > DITHER_CORRELATION * energy
    # Resampling leaves a ripple on a DC offset, in proportion to it.
    return (rms > DITHER_RMS) | (is_smooth & (rms > ROUNDING_RMS + DITHER_RMS * np.abs(level)))
