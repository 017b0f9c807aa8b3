"""The rows of a large shard, sorted by code so that a bucket is one piece of disk."""

import dataclasses
import functools

import numpy as np

from afp_jax.lookup.buckets import Buckets, deepened
from afp_jax.store.encoding.layout import Layout, Rows

INDEX = np.dtype("<u4")
# A bucket is split in two once both halves would hold this many rows. Finding a smaller one costs more than reading it.
BUCKET_ROWS = 64


def extra_bits(layout: Layout, size: int) -> int:
    """The bits that a table of `size` rows adds to each code, so that its buckets stay small."""
    most_extra_bits = min(8, *layout.dtypes[-1].shape)
    return min(most_extra_bits, max(0, (size // (BUCKET_ROWS << layout.bits)).bit_length() - 1))


@dataclasses.dataclass(frozen=True)
class SortedRows:
    """Each vector is cut in two. A scan reads its head, and only a row that looks promising has its tail read.

    Attributes:
      heads: The vectors' prefixes, in the order of their buckets. Without a prefix they are the whole vectors.
      tails: The rest of each vector, in the order of the rows.
      hops: The hop of each row.
      positions: Where each row's head lies.
      buckets: Leads from a bucket to its rows. A row's code is not stored, since it is that of its bucket.
      extra_bits: The bits of a bucket's number beyond those of the code.
    """

    heads: np.ndarray
    tails: np.ndarray
    hops: np.ndarray
    positions: np.ndarray
    buckets: Buckets
    extra_bits: int

    @staticmethod
    def shapes(layout: Layout, size: int, extra_bits: int) -> list[tuple[np.dtype, int]]:
        """The type and the length of each column in a file. The heads come first, so that they fill cache lines."""
        element, (whole,), head = layout.dtypes[-1].base, layout.dtypes[-1].shape, layout.head_width
        vectors = [(np.dtype((element, (width,))), size) for width in (head, whole - head)]
        return [*vectors, (INDEX, size), (INDEX, size), (INDEX, (1 << layout.bits + extra_bits) + 1), (INDEX, size)]

    @property
    def size(self) -> int:
        return len(self.hops)

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """The code of every row. Unlike `cut`, it does not look for damage."""
        sizes = np.diff(self.buckets.starts.astype(int)) if self._has_sound_starts else [self.size]
        at_position = np.repeat((np.arange(len(sizes)) >> self.extra_bits).astype("<u2"), sizes)
        return at_position.take(self.positions, mode="clip")

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The stored vectors of these rows."""
        heads = self.heads.take(self.positions.take(rows, mode="clip"), axis=0, mode="clip")
        return np.concatenate([heads, self.tails.take(rows, axis=0, mode="clip")], axis=1)

    def cut(self, start: int, size: int) -> Rows:
        """A row that lies in the wrong bucket gets a wrong code, which fails its track's checksum."""
        rows = np.arange(max(0, start), min(start + size, self.size))
        positions, vectors = self.positions[rows], self.take(rows)
        numbers = self.buckets.starts.searchsorted(positions, side="right") - 1
        codes = (numbers >> self.extra_bits).astype("<u2")
        is_sound = (positions < self.size) & (self.buckets.rows.take(positions, mode="clip") == rows)
        is_sound &= (deepened(codes, vectors, self.extra_bits) == numbers) & self._has_sound_starts
        return Rows(self.hops[rows], np.where(is_sound, codes, ~codes), vectors)

    @functools.cached_property
    def _has_sound_starts(self) -> bool:
        starts = self.buckets.starts
        return bool(starts[0] == 0 and starts[-1] == self.size and np.all(starts[1:] >= starts[:-1]))


AnyRows = Rows | SortedRows
