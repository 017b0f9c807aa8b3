"""Undoes a change of tempo and pitch. It is NumPy, since every clip and every ratio has another shape."""

from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

WINDOW_SECONDS = 0.128  # A longer window keeps low notes apart, and a shorter one keeps the beat.
OVERLAP = 4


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
    """`factor` times as long at the same pitch, by a phase vocoder whose bins turn with their nearest peak."""
    hop, length = round(WINDOW_SECONDS * rate / OVERLAP), round(len(samples) * factor)
    size, starts = OVERLAP * hop, np.rint(np.arange(length // hop + OVERLAP) * hop / factor).astype(int)
    padded = np.pad(
        samples / max(1e-10, np.abs(samples).max()), (size // 2 + hop, max(0, starts[-1] + size - len(samples)))
    )
    taper, frames = np.hanning(size + 1)[:-1].astype(np.float32), sliding_window_view(padded, size)
    spectra, a_hop_before = (np.fft.rfft(frames[starts + lead] * taper) for lead in (hop, 0))
    # A frame is turned so that the frame a hop before it would lie in phase with the last one written.
    steps, turns = np.angle(spectra[:-1] * a_hop_before[1:].conj()), np.zeros(spectra.shape, np.float32)
    for frame, peaks in enumerate(_nearest_peaks(np.abs(spectra[1:]))):
        turns[frame + 1] = (turns[frame] + steps[frame])[peaks]
    pieces = np.fft.irfft(spectra * (np.cos(turns) + 1j * np.sin(turns))) * taper / (3 / 8 * OVERLAP)
    added = np.zeros((len(pieces) + OVERLAP - 1, hop), np.float32)
    for part in range(OVERLAP):
        added[part : part + len(pieces)] += pieces[:, part * hop : (part + 1) * hop]
    return added.ravel()[size // 2 :][:length]


def _nearest_peaks(magnitudes: np.ndarray) -> np.ndarray:
    bins = np.arange(magnitudes.shape[1])
    is_peak = (magnitudes >= np.roll(magnitudes, 1, axis=1)) & (magnitudes > np.roll(magnitudes, -1, axis=1))
    below = np.maximum.accumulate(np.where(is_peak, bins, 0), axis=1)
    above = np.minimum.accumulate(np.where(is_peak, bins, bins[-1])[:, ::-1], axis=1)[:, ::-1]
    return np.where(bins - below <= above - bins, below, above)
