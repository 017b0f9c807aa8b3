"""Reads ranges of rows from several shards as one table."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from afp_jax.lookup.base import Table
from afp_jax.lookup.buckets import Buckets
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.sorted_rows import AnyRows, SortedRows


class RowRange(NamedTuple):
    """The `size` rows of a shard from `start` on."""

    shard: AnyRows
    start: int
    size: int

    @classmethod
    def of(cls, part: "Part") -> "RowRange":
        return part if isinstance(part, RowRange) else cls(part, 0, part.size)

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.size)

    def cut(self) -> Rows:
        return self.shard.cut(self.start, self.size)


Part = RowRange | AnyRows  # A range, or all of a shard.


class Joined:
    """Nothing is copied, so the rows of a removed track can be left out at no cost.

    The ranges of one shard must come in the order in which they lie there.
    """

    def __init__(self, layout: Layout, parts: Iterable[Part]) -> None:
        self._layout, self._ranges = layout, _merged(map(RowRange.of, parts))
        self._starts = np.cumsum([0, *(one.size for one in self._ranges)])
        self.size = int(self._starts[-1])
        self._shards = list({id(one.shard): one.shard for one in self._ranges}.values())
        numbers = {id(shard): number for number, shard in enumerate(self._shards)}
        # Each range has a shard that holds it, and a shift that turns one of its rows into that shard's row.
        self._owners = np.array([numbers[id(one.shard)] for one in self._ranges], int)
        self._shifts = np.array([one.start for one in self._ranges], int) - self._starts[:-1]

    @property
    def hops(self) -> Int[np.ndarray, " rows"]:
        return np.concatenate([one.shard.hops[one.rows] for one in self._ranges])

    @property
    def codes(self) -> Int[np.ndarray, " rows"]:
        return np.concatenate([one.shard.codes[one.rows] for one in self._ranges])

    def split(self, bounds: Int[np.ndarray, " pieces_and_one"]) -> list[RowRange]:
        """Where the rows from each bound to the next lie. They must be in one shard, as those of a track are."""
        at = self._starts[1:-1].searchsorted(bounds[:-1], side="right")
        columns = self._owners[at], bounds[:-1] + self._shifts[at], np.diff(bounds)
        return [RowRange(self._shards[owner], start, size) for owner, start, size in np.transpose(columns).tolist()]

    def take(self, rows: Int[np.ndarray, " count"]) -> np.ndarray:
        """The stored vectors of these rows."""
        first, last = self._starts[1:-1].searchsorted([rows.min(initial=self.size), rows.max(initial=0)], "right")
        if first >= last:  # The rows of one track are read at once.
            return self._ranges[last].shard.take(rows + self._shifts[last])
        ranges = self._starts[1:-1].searchsorted(rows, "right")
        owners, rows = self._owners[ranges], rows + self._shifts[ranges]
        stored = np.empty(len(rows), self._layout.dtypes[-1])
        whole = _as_items(stored)
        for owner, shard in enumerate(self._shards):
            if len(own := (owners == owner).nonzero()[0]):
                whole[own] = shard.take(rows[own]).view(whole.dtype)[:, 0]
        return stored

    def block(self, rows: range) -> np.ndarray:
        """The stored vectors of rows that follow each other."""
        return self.take(np.arange(rows.start, rows.stop))

    def tables(self) -> Iterator[Table]:
        """Gives each sorted shard's table, and one for all the other rows."""
        for owner, shard in enumerate(self._shards):
            if isinstance(shard, SortedRows):
                own = np.flatnonzero(self._owners == owner)
                firsts, ends = (self._starts[own + side] + self._shifts[own] for side in (0, 1))
                renumber = functools.partial(_renumbered, firsts, ends, self._shifts[own])
                # The starts of a damaged shard may be out of order, or beyond its last row.
                starts = np.maximum.accumulate(shard.buckets.starts).clip(max=shard.size)
                yield Table(shard.buckets._replace(starts=starts), renumber, shard.extra_bits, shard.heads)
        if loose := [at for at, one in enumerate(self._ranges) if isinstance(one.shard, Rows)]:
            codes = np.concatenate([self._ranges[at].cut().codes for at in loose]) & (1 << self._layout.bits) - 1
            rows = np.concatenate([np.arange(*self._starts[at : at + 2], dtype=np.uint32) for at in loose])
            buckets = Buckets.of(codes, self._layout.bits)
            yield Table(buckets._replace(rows=rows[buckets.rows]), renumber=lambda rows: rows)


def _as_items(rows: np.ndarray) -> np.ndarray:
    """A view with one item for each row, which NumPy copies at once."""
    return rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]


def _merged(ranges: Iterable[RowRange]) -> list[RowRange]:
    """Neighbours in a shard become one range."""
    merged: list[RowRange] = []
    for one in ranges:
        if merged and merged[-1].shard is one.shard and merged[-1].rows.stop == one.start:
            merged[-1] = merged[-1]._replace(size=merged[-1].size + one.size)
        else:
            merged.append(one)
    return merged


def _renumbered(firsts: np.ndarray, ends: np.ndarray, shifts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each of a table's `rows` less the shift of the range that it lies in, or -1 if it lies in none."""
    at = ends[:-1].searchsorted(rows, side="right")
    return np.where((firsts[at] <= rows) & (rows < ends[at]), rows - shifts[at], -1)
