"""Undoes a change of tempo and pitch."""

from typing import NamedTuple

import numpy as np
import soxr

from afp_jax.audio.timing.vocoder import stretch


class Warp(NamedTuple):
    """A clip's ratios to its track. The two are equal for a change of speed."""

    tempo: float = 1.0
    pitch: float = 1.0


def unwarp(samples: np.ndarray, rate: int, warp: Warp) -> np.ndarray:
    """Restores the track's own sound from a warped clip. The first moment stays where it is."""
    if warp.pitch != 1:
        samples = soxr.resample(samples, rate, rate * warp.pitch, quality="LQ")
    return samples if warp.tempo == warp.pitch else stretch(samples, rate, warp.tempo / warp.pitch)
