"""The fingerprints of many tracks as one table, whatever files or arrays hold them."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Identity, Table
from afp_jax.methods.fingerprints import Fingerprints, Keys, Vectors
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.joined import Joined, Part, RowRange
from afp_jax.store.files.records import Track
from afp_jax.store.places import Runs, first_place, hop_of

BLOCK_ROWS = 4096


class Catalogue:
    """Finds the fingerprints of tracks by row or by place.

    Args:
      layout: How the fingerprints are stored.
      tracks: Each track, with its number of rows.
      parts: They hold the rows of the tracks, in order.
      identity: Names this state of the catalogue, if it is on disk.
      whole_hops: The length of a larger catalogue that this one stands in for.
      watches: Each raises an error if a file behind the parts can no longer be read.
    """

    def __init__(
        self,
        layout: Layout,
        tracks: Sequence[tuple[Track, int]],
        parts: Sequence[Part],
        identity: Identity | None = None,
        whole_hops: int = 0,
        watches: Sequence[Callable[[], None]] = (),
    ) -> None:
        self._watches = watches
        self.tracks = [track for track, _ in tracks]
        self.dim, self.bits, self._whole_hops = layout.dim, layout.bits, whole_hops
        self.layout, self.identity, self._rows = layout, identity, Joined(layout, parts)
        self._track_starts = np.cumsum([0, *(rows for _, rows in tracks)])

    def __len__(self) -> int:
        return self._rows.size

    def require_readable(self) -> None:
        """Call this before reading a catalogue that has been open for a while."""
        for watch in self._watches:
            watch()

    @functools.cached_property
    def numbers(self) -> dict[str, int]:
        """The number of each track, by its name."""
        return {track.track: number for number, track in enumerate(self.tracks)}

    @functools.cached_property
    def codes(self) -> Int[np.ndarray, " rows"]:
        return self._rows.codes & (1 << self.bits) - 1

    @functools.cached_property
    def places(self) -> Int[np.ndarray, " rows"]:
        """The place of each row, ascending. It reads a whole column, which `places_of` does not."""
        tracks = np.repeat(first_place(np.arange(len(self.tracks))), np.diff(self._track_starts))
        return tracks + self._rows.hops

    def places_of(self, rows: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """The place of each of these rows, in a catalogue of vectors."""
        return self._runs.places_of(rows)

    @functools.cached_property
    def hops(self) -> int:
        """The length of all tracks, each from its first fingerprint to its last."""
        if self._whole_hops:
            return self._whole_hops
        if self.dim:
            lengths = self.places_of(self._track_starts[1:] - 1) - self.places_of(self._track_starts[:-1])
            return int((np.abs(lengths) + self.layout.step).sum())
        return sum(abs(last - first) + 1 for first, last in map(self.span, range(len(self.tracks))))

    def span(self, track: int) -> tuple[int, int]:
        """The first and the last place of a track."""
        hops, start = self._hops_of(track), int(first_place(track))
        return start + int(hops[0]), start + int(hops[-1]) + self.layout.step - 1

    def rows_of(self, track: int) -> Rows:
        return self._ranges[track].cut()

    def fingerprints_of(self, track: int, within: range = range(1 << 32)) -> Fingerprints:
        """Restores a track's fingerprints at the hops `within`, as far as the stored ones tell.

        A relaxed code is the corner of its code.
        """
        shard, start, _ = self._ranges[track]
        first, end = np.searchsorted(self._hops_of(track), [within.start, within.stop]).tolist()
        hops, codes, stored = shard.cut(start + first, end - first)
        hops = hops.astype(np.int64)
        if not self.dim:
            return Keys(hops, codes.astype(np.int64) & (1 << self.bits) - 1)
        if self.layout.step > 1:
            covered = 1 if self.layout.bundle == "decimate" else self.layout.step
            hops, codes = (hops[:, None] + np.arange(covered)).ravel(), codes.repeat(covered, axis=0)
            vectors = self.vectors_at(first_place(track) + hops)
        else:
            vectors = self.layout.decode(stored)
        corners = 2.0 * (codes[:, None] >> np.arange(self.bits) & 1) - 1 if self.bits else vectors[:, :0]
        return Vectors(hops, vectors, corners)

    def vectors(self, rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]:
        return self.layout.decode(self._rows.take(rows))

    def vectors_at(self, places: Int[np.ndarray, "..."]) -> Float[np.ndarray, "... dim"]:
        """Zero where a track is silent, has not begun or has ended."""
        flat = places.ravel()
        vectors = self._between_rows(flat) if self.layout.storage == "tiny" else self._covering(flat)
        if bundling := self.layout.bundling:
            vectors = bundling.unpack(vectors, hop_of(flat) % self.layout.block)
        return vectors.reshape(*places.shape, self.dim)

    def blocks(self) -> Iterator[Float[np.ndarray, "block dim"]]:
        for start in range(0, len(self), BLOCK_ROWS):
            yield self.layout.decode(self._rows.block(range(start, min(start + BLOCK_ROWS, len(self)))))

    def tables(self) -> Iterator[Table]:
        return self._rows.tables()

    @functools.cached_property
    def _runs(self) -> Runs:
        return Runs.of(map(self._hops_of, range(len(self.tracks))), self.layout.step)

    def _covering(self, places: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]:
        """The vector of the row at or just before each place, or zero."""
        rows, is_stored = self._runs.rows_at(places)
        vectors = self.vectors(rows)
        if not is_stored.all():
            vectors[~is_stored] = 0
        return vectors

    def _between_rows(self, places: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]:
        """Neighbouring segments overlap, so one that was left out is much like a blend of the rows on either side."""
        vectors, past = self._covering(places), hop_of(places) % self.layout.step
        between = np.flatnonzero(past)
        before, after = vectors[between], self._covering(places[between] + self.layout.step)
        share = (past[between] / self.layout.step).astype(np.float32)
        length = np.sqrt(1 - 2 * share * (1 - share) * (1 - np.vecdot(before, after).clip(0, 1)))
        vectors[between] = before * ((1 - share) / length)[:, None] + after * (share / length)[:, None]
        return vectors

    def _hops_of(self, track: int) -> np.ndarray:
        extent = self._ranges[track]
        return extent.shard.hops[extent.rows]

    @functools.cached_property
    def _ranges(self) -> list[RowRange]:
        """Where each track lies."""
        return self._rows.split(self._track_starts)
