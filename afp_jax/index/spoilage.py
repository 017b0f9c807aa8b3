"""Tells a file that a fault has spoiled from one that its owner has changed."""

from typing import NamedTuple

import numpy as np

from afp_jax.store.encoding.layout import Rows


class Extent(NamedTuple):
    """The length of a track, and the whole seconds of it that have fingerprints."""

    seconds: float
    sounding: np.ndarray

    @classmethod
    def of(cls, seconds: float, rows: Rows, hop_seconds: float) -> "Extent":
        return cls(seconds, np.unique((rows.hops * hop_seconds).astype(int)))


def loss(old: Extent, new: Extent, is_damaged: bool) -> str | None:
    """Says what has befallen the file, if it has lost sound in a way that no editor would.

    An editor writes a whole file, so a shorter one that decodes to its end has been trimmed.
    """
    slack_seconds, lost = 0.1, np.setdiff1d(old.sounding, new.sounding)
    has_hole = bool((np.diff(lost) == 1).any())  # One second alone may lack fingerprints by chance.
    if not len(new.sounding):
        return "holds only silence now"
    if is_damaged and (new.seconds < old.seconds - slack_seconds or has_hole):
        return "is damaged or cut short now"
    if has_hole and abs(new.seconds - old.seconds) < slack_seconds:
        return "has silence now where it had sound"
    return None
