"""One table of the model's learned codes, with multi-probe lookup."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.buckets import Buckets, likeliest_codes

# Buckets for a clip, shared among its segments: a long clip has many chances to hit, so each can be smaller.
PROBES = 3000
# In a small catalogue most buckets are empty and rows are cheap, so probing widens until it meets about this many.
MIN_EXAMINED = 12_000
FIRST_SHARE = 1 / 8  # Of the probes. Most clips need no more.
WIDEST_SHARE = 4  # Of the probes, for a clip that is still unsure.
MANY_SEGMENTS = 12  # With more, the second look makes only part of the probes, and finds as much.
COMPILED_ROWS = 1 << 20  # From here on, the compiled scan is worth the time that it takes to load.


class HashTable:
    def __init__(self, stored: Stored, probes: int | None = None) -> None:
        self.probes = probes or max(PROBES, (MIN_EXAMINED << stored.bits) // max(1, len(stored)))
        if len(stored) < COMPILED_ROWS:
            self._scan = PlainScan(stored).__call__
        else:
            from afp_jax.lookup.compiled_scan import CompiledScan

            self._scan = CompiledScan(stored).__call__

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        return next(self._scan(vectors, relaxed_codes, [range(max(1, self.probes // len(vectors)))], count))

    def widening(
        self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int, to_the_end: bool = False
    ) -> Iterator[Hits]:
        each = self.probes / len(vectors)
        last = max(1, int(each / max(1, len(vectors) / MANY_SEGMENTS) ** 2))
        totals = dict.fromkeys([0, min(last, max(1, int(FIRST_SHARE * each))), last])
        if to_the_end:
            totals[max(last, int(WIDEST_SHARE * each))] = None
        return self._scan(vectors, relaxed_codes, itertools.starmap(range, itertools.pairwise(totals)), count)


class PlainScan:
    """Compares each segment with the rows in its buckets.

    A round names buckets by their ranks, from the likeliest on. After each round it gives the best rows so far.
    """

    def __init__(self, stored: Stored) -> None:
        self._stored, self._buckets = stored, Buckets.of(stored.codes, stored.bits)

    def __call__(
        self, vectors: np.ndarray, relaxed_codes: np.ndarray, rounds: Iterable[range], count: int
    ) -> Iterator[Hits]:
        kept, examined = [np.zeros(0, int)] * len(vectors), 0
        for ranks in rounds:
            found = self._buckets.probe(likeliest_codes(relaxed_codes, ranks.stop)[:, ranks.start :])
            examined += sum(map(len, found))
            hits = nearest_among(self._stored, vectors, map(np.append, kept, found), count)
            yield hits._replace(examined=examined)
            kept = np.split(hits.rows, np.searchsorted(hits.segments, np.arange(1, len(vectors))))
