"""What every lookup takes and gives."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int


class Identity(NamedTuple):
    """Names one state of a catalogue on disk."""

    folder: str
    rows: object  # Has another `ascii()` whenever the rows or their order differ.


class Stored(Protocol):
    """The fingerprints of a catalogue, by row."""

    dim: int
    bits: int
    identity: Identity | None

    @property
    def codes(self) -> Int[np.ndarray, " rows"]: ...

    def __len__(self) -> int: ...

    def vectors(self, rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]: ...

    def blocks(self) -> Iterator[Float[np.ndarray, "block dim"]]:
        """Every vector, in order, a few megabytes at a time."""


class Hits(NamedTuple):
    """Stored row `rows[i]` is near the clip's segment `segments[i]`."""

    segments: Int[np.ndarray, " hits"]
    rows: Int[np.ndarray, " hits"]
    similarities: Float[np.ndarray, " hits"]
    examined: int  # Vectors compared to find these.


class Lookup(Protocol):
    def __call__(
        self, vectors: Float[np.ndarray, "segments dim"], relaxed_codes: Float[np.ndarray, "segments bits"], count: int
    ) -> Hits:
        """Up to `count` near rows for each segment."""


def largest(values: np.ndarray, count: int) -> Int[np.ndarray, " count"]:
    """The positions of the `count` largest values, in no order."""
    return np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))


def nearest_among(stored: Stored, vectors: np.ndarray, candidates: Iterable[np.ndarray], count: int) -> Hits:
    """Compare each of `vectors` with its own candidate rows, and keep the best."""
    found, examined = [], 0
    for segment, (vector, rows) in enumerate(zip(vectors, map(np.sort, candidates), strict=True)):
        similarities = stored.vectors(rows) @ vector
        best = largest(similarities, count)
        found.append((np.full(len(best), segment), rows[best], similarities[best]))
        examined += len(rows)
    segments, rows, similarities = map(np.concatenate, zip(*found, strict=True))
    return Hits(segments, rows, similarities, examined)
