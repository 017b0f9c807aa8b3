"""Reads tracks in bounded memory, and tells whether two places in one hold the same audio."""

import dataclasses
import functools
import logging
import os
from pathlib import Path

import numpy as np
import scipy

from afp_jax.audio.inputs import decode
from afp_jax.evaluation.clips.scene import RATE

log = logging.getLogger("afp_jax")


@dataclasses.dataclass(frozen=True)
class Placing:
    """Says where clips come from, and when one is placed rightly.

    Attributes:
      opening_seconds: Clips are cut from no later than this, which takes 115 MB.
      tolerance_seconds: An offset may be off by this much.
      same_waveform: From this correlation on, two places count as one loop.
    """

    opening_seconds: int = 1800
    tolerance_seconds: float = 0.05
    same_waveform: float = 0.9


PLACING = Placing()


def opening(path: Path) -> np.ndarray:
    """The last track is kept, for as long as its file stays the same."""
    return _opening(path, os.path.getmtime(path) if os.path.isfile(path) else None)


def repeats(track: Path, true_offset: float, offset: float, seconds: float) -> bool:
    """Whether the audio at `true_offset` comes again within the tolerance of `offset`."""
    length, slack = round(seconds * RATE), round(PLACING.tolerance_seconds * RATE)
    true = _excerpt(track, max(0, round(true_offset * RATE)), length)
    near = _excerpt(track, max(0, round(offset * RATE) - slack), length + 2 * slack)
    if not 0 < len(true) <= len(near):
        return False
    running = np.concatenate([[0], np.cumsum(near**2)])
    energies = (running[len(true) :] - running[: len(near) - len(true) + 1]) * (true @ true)
    return bool(
        np.max(scipy.signal.correlate(near, true, "valid") / np.sqrt(energies + 1e-12)) >= PLACING.same_waveform
    )


@functools.lru_cache(maxsize=1)
def _opening(path: Path, modified: float | None) -> np.ndarray:
    return read(path, 0, PLACING.opening_seconds * RATE)


def _excerpt(path: Path, start: int, length: int) -> np.ndarray:
    is_early = start + length <= PLACING.opening_seconds * RATE
    return (opening(path)[start : start + length] if is_early else read(path, start, length)).astype(np.float64)


def read(path: Path, start: int, length: int, rate: int = RATE) -> np.ndarray:
    """Decodes `length` samples from `start` on, or as many as there are."""
    pieces, position = [], 0
    for chunk in decode.stream(path, rate, log.warning):
        pieces.append(chunk[max(0, start - position) : start + length - position].copy())
        if (position := position + len(chunk)) >= start + length:
            break
    return np.concatenate(pieces)
