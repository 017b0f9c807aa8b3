"""What every lookup takes and gives."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.buckets import Buckets


class Identity(NamedTuple):
    """Names one state of a catalogue on disk."""

    folder: str
    rows: object  # Has another `ascii()` whenever the rows or their order differ.


class Table(NamedTuple):
    """Some of a catalogue's rows, by their codes.

    Attributes:
      buckets: Their numbers are codes that have been `deepened`.
      renumber: Gives the catalogue's row for each of the table's, or -1 where its track has been removed.
      extra_bits: The bits by which the codes have been deepened.
      heads: The first elements of the vectors, or all of them, if they are stored in the order of `buckets.rows`.
    """

    buckets: Buckets
    renumber: Callable[[np.ndarray], np.ndarray]
    extra_bits: int = 0
    heads: np.ndarray | None = None


class StoredVectors(Protocol):
    """A table of vectors, by row."""

    dim: int

    @property
    def identity(self) -> Identity | None: ...

    def __len__(self) -> int: ...

    def vectors(self, rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]: ...

    def blocks(self) -> Iterator[Float[np.ndarray, "block dim"]]:
        """Every vector, in order, a few megabytes at a time."""


class Stored(StoredVectors, Protocol):
    """The fingerprints of a catalogue, which may have codes too."""

    bits: int

    @property
    def codes(self) -> Int[np.ndarray, " rows"]: ...

    def tables(self) -> Iterator[Table]: ...


class Hits(NamedTuple):
    """Stored row `rows[i]` is near the clip's segment `segments[i]`."""

    segments: Int[np.ndarray, " hits"]
    rows: Int[np.ndarray, " hits"]
    similarities: Float[np.ndarray, " hits"]
    examined: int  # Vectors compared to find these.


class Lookup(Protocol):
    """A search structure over stored vectors."""

    def __call__(
        self, vectors: Float[np.ndarray, "segments dim"], relaxed_codes: Float[np.ndarray, "segments bits"], count: int
    ) -> Hits:
        """Finds up to `count` near rows for each segment."""


class Widening(Lookup, Protocol):
    """A lookup that can be stopped early, once a clip is accepted."""

    def widening(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Iterator[Hits]:
        """Gives the hits of a first, cheap look, and then of a wider one. The caller may stop."""


def largest(values: np.ndarray, count: int) -> Int[np.ndarray, " count"]:
    """The positions of the `count` largest values, in no order."""
    return values.argpartition(-count)[-count:] if len(values) > count else np.arange(len(values))


def nearest_among(stored: StoredVectors, vectors: np.ndarray, candidates: Iterable[np.ndarray], count: int) -> Hits:
    """Compare each of `vectors` with its own candidate rows, and keep the best."""
    rows, similarities, examined = [], [], 0
    for vector, (own, stored_vectors) in zip(vectors, _in_batches(stored, candidates), strict=True):
        own_similarities = stored_vectors @ vector
        best = largest(own_similarities, count)
        rows.append(own[best])
        similarities.append(own_similarities[best])
        examined += len(own)
    segments = np.arange(len(rows)).repeat([len(own) for own in rows])
    return Hits(segments, np.concatenate(rows), np.concatenate(similarities), examined)


def _in_batches(stored: StoredVectors, candidates: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each segment's candidates and their vectors. Those of several are read at once, as long as they fit the cache."""

    def read(batch: list[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        vectors, first = stored.vectors(np.concatenate(batch)), 0
        for own in batch:
            yield own, vectors[first : first + len(own)]
            first += len(own)

    batch, size = [], 0
    batch_rows = 100_000 // stored.dim  # The vectors of so many rows fit the cache.
    for own in candidates:
        batch.append(own.astype(int, copy=False))
        size += len(own)
        if size >= batch_rows:
            yield from read(batch)
            batch, size = [], 0
    if batch:
        yield from read(batch)
