"""`hash_table.PlainScan` for a large catalogue: compiled by Numba, and on the stored bytes where they lie.

The loop knows a row only by its address. `CompiledScan` holds the arrays, and keeps every address within them.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numba
import numpy as np

from afp_jax.lookup.base import Hits, Stored, Table
from afp_jax.lookup.intrinsics import prefetch, score

LISTED_ROWS = 2048  # Their addresses are listed and then scanned, within the fastest cache.
ROWS_AHEAD = 16  # Memory is asked for a row this long before its turn, so that a jump to a bucket need not wait.


class CompiledScan:
    def __init__(self, stored: Stored) -> None:
        self._stored, self._tables = stored, sorted(stored.tables(), key=_address)
        self._addresses, self._row_bytes = np.array([*map(_address, self._tables)]), self._tables[0].vectors.strides[0]
        # For each code, the address at which its bucket starts in each table. They share a cache line.
        starts = [np.maximum.accumulate(one.buckets.starts).clip(max=len(one.vectors)) for one in self._tables]
        self._starts = self._addresses + np.stack(starts, axis=1).astype(np.int64) * self._row_bytes

    def __call__(self, vectors: np.ndarray, rounds: Iterable[np.ndarray], count: int) -> Iterator[Hits]:
        queries, scale = self._stored.queries(vectors)
        # As records, the queries have their size in their type, and the loop is compiled for that size.
        queries = queries.reshape(len(vectors), -1).view([("values", queries.dtype, queries.shape[1:])])[:, 0]
        scores, addresses = (
            np.full((len(vectors), count), -np.inf, np.float32),
            np.zeros((len(vectors), count), np.int64),
        )
        listed, examined = np.zeros(LISTED_ROWS + ROWS_AHEAD, np.int64), 0
        for codes in map(np.ascontiguousarray, rounds):
            examined += _scan(self._starts, self._row_bytes, queries, codes, listed, scores, addresses)
            found = np.abs(scores) * scale < 2  # A flipped bit can make a float huge.
            yield Hits(np.nonzero(found)[0], self._rows_at(addresses[found]), scores[found] * scale, examined)

    def _rows_at(self, addresses: np.ndarray) -> np.ndarray:
        owners = self._addresses.searchsorted(addresses, side="right") - 1
        rows = (addresses - self._addresses[owners]) // self._row_bytes
        for owner, (first_row, _, buckets) in enumerate(self._tables):
            own = np.flatnonzero(owners == owner)
            rows[own] = first_row + buckets.rows[rows[own]].astype(np.int64)
        return rows.clip(max=len(self._stored) - 1)  # Only a damaged shard names a row beyond.


def _address(table: Table) -> int:
    return table.vectors.ctypes.data


def _compiled(function: Any) -> Any:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can take the compiled code.
        return numba.njit(nogil=True)(function)


@_compiled
def _scan(
    starts: np.ndarray,
    row_bytes: int,
    queries: np.ndarray,
    codes: np.ndarray,
    listed: np.ndarray,
    scores: np.ndarray,
    addresses: np.ndarray,
) -> int:
    """Keeps the best rows of each segment's buckets, in a heap for each. Returns how many rows it examined."""
    examined = 0
    for segment in range(len(codes)):
        size = 0
        for code in codes[segment]:
            for table in range(starts.shape[1]):
                for address in range(starts[code, table], starts[code + 1, table], row_bytes):
                    listed[size] = address
                    size += 1
                    if size == LISTED_ROWS:
                        _keep_best(listed, size, queries[segment], scores[segment], addresses[segment])
                        examined += size
                        size = 0
        _keep_best(listed, size, queries[segment], scores[segment], addresses[segment])
        examined += size
    return examined


@_compiled
def _keep_best(listed: np.ndarray, size: int, query: Any, scores: np.ndarray, addresses: np.ndarray) -> None:
    for row in range(min(ROWS_AHEAD, size)):
        prefetch(query, listed[row])
    for row in range(size):
        prefetch(query, listed[row + ROWS_AHEAD])
        similarity, at = score(query, listed[row]), 0
        if similarity > scores[0]:  # It replaces the least of the heap, and sinks to its place.
            while 2 * at + 1 < len(scores):
                child = 2 * at + 1
                if child + 1 < len(scores) and scores[child + 1] < scores[child]:
                    child += 1
                if scores[child] >= similarity:
                    break
                scores[at], addresses[at] = scores[child], addresses[child]
                at = child
            scores[at], addresses[at] = similarity, listed[row]
