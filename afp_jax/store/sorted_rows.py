"""The rows of a large shard, whose vectors lie in the order of their codes, so that a bucket is one stretch of disk."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from afp_jax.lookup.buckets import Buckets
from afp_jax.store.layout import Layout, Rows

PIECE_ROWS = 1 << 14
INDEX = np.dtype("<u4")


@dataclasses.dataclass(frozen=True)
class SortedRows:
    """Row `i` has the vector `by_code[positions[i]]`, and `buckets` leads back. Its code is that of its bucket."""

    by_code: np.ndarray
    hops: np.ndarray
    positions: np.ndarray
    buckets: Buckets

    @staticmethod
    def shapes(layout: Layout, size: int) -> list[tuple[np.dtype, int]]:
        """Of the columns in a file. The vectors come first, so that each starts a cache line."""
        return [(layout.dtypes[-1], size), (INDEX, size), (INDEX, size), (INDEX, (1 << layout.bits) + 1), (INDEX, size)]

    @staticmethod
    def pieces(rows: Rows, bits: int) -> Iterator[np.ndarray]:
        """The contents of such a file."""
        buckets, positions = Buckets.of(rows.codes & (1 << bits) - 1, bits), np.empty(rows.size, INDEX)
        positions[buckets.rows] = np.arange(rows.size)
        for first in range(0, rows.size, PIECE_ROWS):
            yield rows.take(buckets.rows[first : first + PIECE_ROWS])
        yield from (column.astype(INDEX) for column in (rows.hops, positions, *buckets))

    @property
    def size(self) -> int:
        return len(self.hops)

    @property
    def codes(self) -> np.ndarray:
        return self._codes(np.arange(self.size))

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self.by_code.take(self.positions.take(rows, mode="clip"), axis=0, mode="clip")

    def cut(self, start: int, size: int) -> Rows:
        rows = np.arange(max(0, start), min(start + size, self.size))
        return Rows(self.hops[rows], self._codes(rows), self.take(rows))

    def _codes(self, rows: np.ndarray) -> np.ndarray:
        """A row that its bucket does not lead back to gets a wrong code, which fails its track's checksum."""
        positions = self.positions[rows]
        codes = self._code_at.take(positions, mode="clip")
        is_sound = (positions < self.size) & (self.buckets.rows.take(positions, mode="clip") == rows)
        return np.where(is_sound, codes, ~codes)

    @functools.cached_property
    def _code_at(self) -> np.ndarray:
        sizes = np.diff(self.buckets.starts.astype(int))
        if sizes.min() < 0 or sizes.sum() != self.size:
            return np.zeros(self.size, "<u2")
        return np.repeat(np.arange(len(sizes), dtype="<u2"), sizes)


AnyRows = Rows | SortedRows
