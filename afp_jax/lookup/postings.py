"""Postings lists: for each key, the rows that have it."""

import numpy as np
from jaxtyping import Int


def runs(starts: Int[np.ndarray, " runs"], sizes: Int[np.ndarray, " runs"]) -> Int[np.ndarray, " total"]:
    """Joins several runs of consecutive integers.

    >>> runs(np.array([7, 0, 3]), np.array([2, 0, 3])).tolist()
    [7, 8, 3, 4, 5]
    """
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


class Postings:
    """Finds the rows that have a key.

    Args:
      keys: The key of each row.
      counts: For each distinct key in ascending order, how many rows have it in a larger catalogue that holds this one.
        With it, `sizes` speaks for that catalogue.
    """

    def __init__(self, keys: Int[np.ndarray, " rows"], counts: np.ndarray | None = None) -> None:
        # One sort of packed integers is several times faster than an argsort.
        packed = np.sort(keys.astype(np.uint64) << np.uint64(32) | np.arange(len(keys), dtype=np.uint64))
        self._rows, ordered = packed.astype(np.uint32), (packed >> np.uint64(32)).astype(np.int64)
        self._starts = np.flatnonzero(np.diff(ordered, prepend=-1, append=-1))
        self._keys = ordered[self._starts[:-1]]
        self._counts = np.diff(self._starts) if counts is None else counts

    def sizes(self, keys: Int[np.ndarray, " keys"]) -> Int[np.ndarray, " keys"]:
        """Counts the rows that have each of these keys."""
        at, is_stored = self._find(keys)
        return self._counts[at] * is_stored

    def __call__(self, keys: Int[np.ndarray, " keys"]) -> tuple[Int[np.ndarray, " hits"], Int[np.ndarray, " hits"]]:
        """Finds every row that has one of `keys`. Each hit is the key's position in `keys`, and the row."""
        at, is_stored = self._find(keys)
        starts, sizes = self._starts[at], (self._starts[at + 1] - self._starts[at]) * is_stored
        return np.repeat(np.arange(len(keys)), sizes), self._rows[runs(starts, sizes)]

    def _find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return at, self._keys[at] == keys
