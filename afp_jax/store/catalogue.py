"""The fingerprints of many tracks as one table, whatever files or arrays hold them."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Identity
from afp_jax.store.layout import Layout, Rows
from afp_jax.store.records import Track

BLOCK_ROWS = 8192
# A place is one integer, (track << TRACK_SHIFT) + hop, so places sort by track and time, and hops may be negative.
TRACK_SHIFT = 34


def track_of(places: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
    return (places + (1 << TRACK_SHIFT - 1)) >> TRACK_SHIFT


def hop_of(places: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
    return places - (track_of(places) << TRACK_SHIFT)


class Catalogue:
    """`parts` hold the rows of `tracks` in order; each track comes with its number of rows."""

    def __init__(
        self,
        layout: Layout,
        tracks: Sequence[tuple[Track, int]],
        parts: Sequence[Rows],
        identity: Identity | None = None,
    ) -> None:
        self.tracks = [track for track, _ in tracks]
        self.dim, self.bits = layout.dim, layout.bits
        self.layout, self.identity, self._parts = layout, identity, parts
        self._track_starts = np.cumsum([0, *(rows for _, rows in tracks)])
        self._part_starts = np.cumsum([0, *(part.size for part in parts)])

    def __len__(self) -> int:
        return int(self._part_starts[-1])

    @functools.cached_property
    def codes(self) -> Int[np.ndarray, " rows"]:
        return np.concatenate([part.codes for part in self._parts]) & (1 << self.bits) - 1

    @functools.cached_property
    def places(self) -> Int[np.ndarray, " rows"]:
        """The place of each row, ascending."""
        tracks = np.repeat(np.arange(len(self.tracks), dtype=np.int64) << TRACK_SHIFT, np.diff(self._track_starts))
        return tracks + np.concatenate([part.hops for part in self._parts])

    @functools.cached_property
    def hops(self) -> int:
        """The length of all tracks, each from its first fingerprint to its last."""
        firsts, lasts = self.places[self._track_starts[:-1]], self.places[self._track_starts[1:] - 1]
        return int(np.sum(np.abs(lasts - firsts) + self.layout.block))

    def span(self, track: int) -> tuple[int, int]:
        """The first and the last place of a track."""
        first_row, end_row = self._track_starts[track : track + 2]
        return int(self.places[first_row]), int(self.places[end_row - 1]) + self.layout.block - 1

    def rows_of(self, track: int) -> Rows:
        first_row, end_row = self._track_starts[track : track + 2]
        part = int(np.searchsorted(self._part_starts, first_row, side="right")) - 1
        return self._parts[part].cut(first_row - self._part_starts[part], end_row - first_row)

    def vectors(self, rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]:
        """Fastest when `rows` ascend, since each run of rows in one part is read at once."""
        owners = np.searchsorted(self._part_starts, rows, side="right") - 1
        within = rows - self._part_starts[owners]
        stored = np.empty(len(rows), self.layout.dtypes[-1])
        for first, end in itertools.pairwise(np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()):
            self._parts[int(owners[first])].vectors.take(within[first:end], axis=0, out=stored[first:end], mode="clip")
        return self.layout.decode(stored)

    def vectors_at(self, places: Int[np.ndarray, "..."]) -> Float[np.ndarray, "... dim"]:
        """Zero where a track is silent, has not begun or has ended."""
        positions = hop_of(places.ravel()) % self.layout.block
        stored_at = places.ravel() - positions
        rows = np.searchsorted(self.places, stored_at).clip(max=len(self) - 1)
        vectors = self.vectors(rows)
        vectors[self.places[rows] != stored_at] = 0
        if bundling := self.layout.bundling:
            vectors = bundling.unpack(vectors, positions)
        return vectors.reshape(*places.shape, self.dim)

    def blocks(self) -> Iterator[Float[np.ndarray, "block dim"]]:
        for part in self._parts:
            for start in range(0, part.size, BLOCK_ROWS):
                yield self.layout.decode(part.vectors[start : start + BLOCK_ROWS])
