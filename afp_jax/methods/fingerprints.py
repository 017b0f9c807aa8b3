"""What a model makes of a sound: vectors or keys, each at a time."""

import enum
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int


class Vectors(NamedTuple):
    """One row for each segment that is not silent. The segment of row `i` starts `hops[i]` hops into the sound."""

    hops: Int[np.ndarray, " rows"]
    vectors: Float[np.ndarray, "rows dim"]
    relaxed_codes: Float[np.ndarray, "rows bits"]  # It has no columns if the method learns no codes.


class Keys(NamedTuple):
    """One row for each pair of points, in the order of `hops`, the time of the pair's first point."""

    hops: Int[np.ndarray, " rows"]
    keys: Int[np.ndarray, " rows"]


Fingerprints = Vectors | Keys
Kind = TypeVar("Kind", Vectors, Keys)


class Purpose(enum.Enum):
    """What a sound is fingerprinted for. A model may treat a clip otherwise than a track."""

    TRACK = enum.auto()
    CLIP = enum.auto()
    QUICK_CLIP = enum.auto()  # With vectors at the method's `clip_stride`, unless the clip is short.


class Scale(NamedTuple):
    """How to read the cosine similarities of one method's vectors."""

    baseline: float  # Unrelated audio stays under this.
    same_audio: float  # From this mean on, two places are a copy, another mix or a repeated bar.
    segment_hops: int  # Segments this far apart share no audio.
    clip_stride: int = 1  # A long clip tells as much from segments this far apart, in less time.
    is_declared: bool = True  # If the method names no baseline, each catalogue is measured for one.
    trusted: float = 0.0  # The confidence takes this similarity for the same audio, if it is over `same_audio`.

    @property
    def chance(self) -> float:
        """The deviation of one segment's similarity to unrelated audio."""
        return self.baseline / 2


def select(fingerprints: Kind, rows: np.ndarray | slice) -> Kind:
    """Takes the same rows of every column."""
    return type(fingerprints)(*(column[rows] for column in fingerprints))


def join(blocks: Iterable[Kind]) -> Kind:
    """Puts the rows of several blocks one after the other."""
    first, *others = blocks
    return type(first)(*map(np.concatenate, zip(first, *others, strict=True)))
