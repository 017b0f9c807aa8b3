"""A phase vocoder. It is NumPy, since every clip and every ratio has another shape."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def stretch(samples: np.ndarray, rate: int, factor: float, window_seconds: float = 0.128) -> np.ndarray:
    """Makes a sound `factor` times as long, at the same pitch. Each bin's phase turns with that of its nearest peak.

    Args:
      samples: The mono sound.
      rate: Its sample rate in Hz.
      factor: The new length over the old one.
      window_seconds: A longer window keeps low notes apart, and a shorter one keeps the beat.

    Returns:
      The stretched sound, scaled so that the peak of `samples` would be 1.
    """
    overlap = 4
    hop, length = round(window_seconds * rate / overlap), round(len(samples) * factor)
    size, starts = overlap * hop, np.rint(np.arange(length // hop + overlap) * hop / factor).astype(int)
    padded = np.pad(
        samples / max(1e-10, np.abs(samples).max()), (size // 2 + hop, max(0, starts[-1] + size - len(samples)))
    )
    taper, frames = np.hanning(size + 1)[:-1].astype(np.float32), sliding_window_view(padded, size)
    spectra, a_hop_before = (np.fft.rfft(frames[starts + lead] * taper) for lead in (hop, 0))
    # A frame is turned so that the frame a hop before it would lie in phase with the last one written.
    steps, turns = np.angle(spectra[:-1] * a_hop_before[1:].conj()), np.zeros(spectra.shape, np.float32)
    for frame, peaks in enumerate(_nearest_peaks(np.abs(spectra[1:]))):
        turns[frame + 1] = (turns[frame] + steps[frame])[peaks]
    pieces = np.fft.irfft(spectra * (np.cos(turns) + 1j * np.sin(turns))) * taper / (3 / 8 * overlap)
    added = np.zeros((len(pieces) + overlap - 1, hop), np.float32)
    for part in range(overlap):
        added[part : part + len(pieces)] += pieces[:, part * hop : (part + 1) * hop]
    return added.ravel()[size // 2 :][:length]


def _nearest_peaks(magnitudes: np.ndarray) -> np.ndarray:
    bins = np.arange(magnitudes.shape[1])
    is_peak = (magnitudes >= np.roll(magnitudes, 1, axis=1)) & (magnitudes > np.roll(magnitudes, -1, axis=1))
    below = np.maximum.accumulate(np.where(is_peak, bins, 0), axis=1)
    above = np.minimum.accumulate(np.where(is_peak, bins, bins[-1])[:, ::-1], axis=1)[:, ::-1]
    return np.where(bins - below <= above - bins, below, above)
