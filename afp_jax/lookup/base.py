"""What every lookup takes and gives."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.buckets import Buckets

BATCH_ROWS = 1024


class Identity(NamedTuple):
    """Names one state of a catalogue on disk."""

    folder: str
    rows: object  # Has another `ascii()` whenever the rows or their order differ.


class Table(NamedTuple):
    """Stored vectors in the order of their codes. The one at position `i` is of row `first_row + buckets.rows[i]`."""

    first_row: int
    vectors: np.ndarray
    buckets: Buckets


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

    def tables(self) -> Iterator[Table]: ...

    def queries(self, vectors: Float[np.ndarray, "segments dim"]) -> tuple[np.ndarray, float]:
        """`vectors` in the form to compare with a `Table`'s, and the factor that makes the result a similarity."""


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


@runtime_checkable
class Widening(Lookup, Protocol):
    def widening(
        self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int, to_the_end: bool = False
    ) -> Iterator[Hits]:
        """The hits of a first, cheap look, then of a wider one, and `to_the_end` of a widest. The caller may stop."""


def largest(values: np.ndarray, count: int) -> Int[np.ndarray, " count"]:
    """The positions of the `count` largest values, in no order."""
    return np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))


def nearest_among(stored: Stored, vectors: np.ndarray, candidates: Iterable[np.ndarray], count: int) -> Hits:
    """Compare each of `vectors` with its own candidate rows, and keep the best."""
    found, examined = [], 0
    for segments, rows, stored_vectors in _in_batches(stored, candidates):
        first = 0
        for segment, own in zip(segments, rows, strict=True):
            similarities = stored_vectors[first : first + len(own)] @ vectors[segment]
            best = largest(similarities, count)
            found.append((np.full(len(best), segment), own[best], similarities[best]))
            first += len(own)
        examined += first
    return Hits(*map(np.concatenate, zip(*found, strict=True)), examined)  # type: ignore[call-arg, arg-type]


def _in_batches(stored: Stored, candidates: Iterable[np.ndarray]) -> Iterator[tuple[list, list, np.ndarray]]:
    """The candidates of several segments are read at once, as long as they fit the cache."""
    segments, rows, size = [], [], 0
    for segment, own in enumerate(candidates):
        segments.append(segment)
        rows.append(own.astype(int, copy=False))
        size += len(own)
        if size >= BATCH_ROWS:
            yield segments, rows, stored.vectors(np.concatenate(rows))
            segments, rows, size = [], [], 0
    if rows:
        yield segments, rows, stored.vectors(np.concatenate(rows))
