"""Undoes a change of tempo and pitch. It is NumPy, since every clip and every ratio has another shape."""

from typing import NamedTuple

import numpy as np
import soxr

# A longer grain keeps low notes apart, and a shorter one keeps the beat.
GRAIN_SECONDS = 0.064
SEEK_SECONDS = 0.012  # How far a grain may move to continue the waveform.


class Warp(NamedTuple):
    """A clip's ratios to its track. The two are equal for a change of speed."""

    tempo: float = 1.0
    pitch: float = 1.0


def unwarp(samples: np.ndarray, rate: int, warp: Warp) -> np.ndarray:
    """The track's own sound, from the same first moment."""
    if warp.pitch != 1:
        samples = soxr.resample(samples, rate, rate * warp.pitch, quality="LQ")
    return samples if warp.tempo == warp.pitch else _stretch(samples, rate, warp.tempo / warp.pitch)


def _stretch(samples: np.ndarray, rate: int, factor: float) -> np.ndarray:
    """`factor` times as long at the same pitch, by adding overlapping grains where their waveforms agree (WSOLA)."""
    hop, seek, length = round(GRAIN_SECONDS * rate / 2), round(SEEK_SECONDS * rate), round(len(samples) * factor)
    count = length // hop + 2
    padded = np.pad(samples / max(1e-10, np.abs(samples).max()), (hop + seek, round(3 * hop / factor) + 3 * hop + seek))
    starts = [seek]
    for earliest in np.rint(np.arange(1, count) * hop / factor).astype(int).tolist():
        sequel = padded[starts[-1] + hop :][: 2 * hop]
        starts.append(earliest + int(np.correlate(padded[earliest:][: 2 * (hop + seek)], sequel).argmax()))
    grains = padded[np.array(starts)[:, None] + np.arange(2 * hop)] * np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    return (grains[:-1, hop:] + grains[1:, :hop]).ravel()[:length]
