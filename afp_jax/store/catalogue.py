"""The fingerprints of many tracks as one table, whatever files or arrays hold them."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Identity, Table
from afp_jax.lookup.buckets import Buckets
from afp_jax.methods.fingerprints import Fingerprints, Keys, Vectors
from afp_jax.store.layout import Layout, Rows
from afp_jax.store.places import Runs, first_place, hop_of
from afp_jax.store.records import Track
from afp_jax.store.sorted_rows import AnyRows, SortedRows

BLOCK_ROWS = 8192


class Catalogue:
    """`parts` hold the rows of `tracks` in order; each track comes with its number of rows."""

    def __init__(
        self,
        layout: Layout,
        tracks: Sequence[tuple[Track, int]],
        parts: Sequence[AnyRows],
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
        """The place of each row, ascending. It reads a whole column, which `places_of` does not."""
        tracks = np.repeat(first_place(np.arange(len(self.tracks))), np.diff(self._track_starts))
        return tracks + np.concatenate([part.hops for part in self._parts])

    def places_of(self, rows: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """Of vectors."""
        return self._runs.places_of(rows)

    @functools.cached_property
    def hops(self) -> int:
        """The length of all tracks, each from its first fingerprint to its last."""
        return sum(abs(last - first) + 1 for first, last in map(self.span, range(len(self.tracks))))

    def span(self, track: int) -> tuple[int, int]:
        """The first and the last place of a track."""
        hops, start = self._hops_of(track), int(first_place(track))
        return start + int(hops[0]), start + int(hops[-1]) + self.layout.block - 1

    def rows_of(self, track: int) -> Rows:
        part, rows = self._whereabouts(track)
        return part.cut(rows.start, rows.stop - rows.start)

    def fingerprints_of(self, track: int, within: range = range(1 << 32)) -> Fingerprints:
        """At the hops `within`, as far as the stored ones tell. A relaxed code is the corner of its code."""
        part, rows = self._whereabouts(track)
        first, end = np.searchsorted(part.hops[rows], [within.start, within.stop]).tolist()
        hops, codes, stored = part.cut(rows.start + first, end - first)
        hops = hops.astype(np.int64)
        if not self.dim:
            return Keys(hops, codes.astype(np.int64) & (1 << self.bits) - 1)
        if self.layout.bundle:
            hops = (hops[:, None] + np.arange(1 if self.layout.bundle == "decimate" else self.layout.block)).ravel()
            vectors = self.vectors_at(first_place(track) + hops)
        else:
            vectors = self.layout.decode(stored)
        corners = 2.0 * (codes[:, None] >> np.arange(self.bits) & 1) - 1 if self.bits else vectors[:, :0]
        return Vectors(hops, vectors, corners)

    def vectors(self, rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]:
        return self.layout.decode(self._take(rows))

    def vectors_at(self, places: Int[np.ndarray, "..."]) -> Float[np.ndarray, "... dim"]:
        """Zero where a track is silent, has not begun or has ended."""
        rows, is_stored = self._runs.rows_at(places.ravel())
        vectors = self.vectors(rows)
        vectors[~is_stored] = 0
        if bundling := self.layout.bundling:
            vectors = bundling.unpack(vectors, hop_of(places.ravel()) % self.layout.block)
        return vectors.reshape(*places.shape, self.dim)

    def blocks(self) -> Iterator[Float[np.ndarray, "block dim"]]:
        for part in self._parts:
            for start in range(0, part.size, BLOCK_ROWS):
                yield self.layout.decode(part.take(np.arange(start, min(start + BLOCK_ROWS, part.size))))

    def tables(self) -> Iterator[Table]:
        """Sorted shards where they lie. The others, a million rows or so, are read and sorted as one."""
        loose = []
        for first_row, part in zip(self._part_starts.tolist(), self._parts, strict=False):
            if isinstance(part, SortedRows):
                yield Table(first_row, part.by_code, part.buckets)
            else:
                loose.append((first_row + np.arange(part.size, dtype=np.uint32), part.codes))
        if loose:
            rows, codes = map(np.concatenate, zip(*loose, strict=True))
            starts, order = Buckets.of(codes & (1 << self.bits) - 1, self.bits)
            yield Table(0, self._take(rows[order]), Buckets(starts, rows[order]))

    def queries(self, vectors: Float[np.ndarray, "segments dim"]) -> tuple[np.ndarray, float]:
        return self.layout.queries(vectors)

    @functools.cached_property
    def _runs(self) -> Runs:
        return Runs.of(map(self._hops_of, range(len(self.tracks))), self.layout.block)

    def _take(self, rows: np.ndarray) -> np.ndarray:
        first, last = self._part_starts[1:-1].searchsorted([rows.min(initial=len(self)), rows.max(initial=0)], "right")
        if first >= last:  # As for one track.
            return self._parts[last].take(rows - self._part_starts[last])
        stored = np.empty(len(rows), self.layout.dtypes[-1])
        whole = stored.view(f"V{stored.strides[0]}")[:, 0]  # A row is then copied at once.
        for owner in range(first, last + 1):
            start, end = self._part_starts[owner : owner + 2].tolist()
            own = np.flatnonzero((rows >= start) & (rows < end))
            whole[own] = self._parts[owner].take(rows[own] - start).view(whole.dtype)[:, 0]
        return stored

    def _hops_of(self, track: int) -> np.ndarray:
        part, rows = self._whereabouts(track)
        return part.hops[rows]

    def _whereabouts(self, track: int) -> tuple[AnyRows, slice]:
        owner = int(self._part_starts.searchsorted(self._track_starts[track], side="right")) - 1
        return self._parts[owner], slice(*(self._track_starts[track : track + 2] - self._part_starts[owner]).tolist())
