"""One table of the model's learned codes, with multi-probe lookup."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from afp_jax.lookup.base import Hits, Lookup, Stored, nearest_among
from afp_jax.lookup.buckets import Buckets, likeliest_codes
from afp_jax.lookup.exact import Exact


@dataclasses.dataclass(frozen=True)
class Probing:
    """Says how many buckets a clip looks into. More finds fainter clips, and takes longer.

    Attributes:
      probes: The buckets that a clip's segments share. A long clip has many chances to hit, so each segment needs
        fewer.
      min_examined: In a small catalogue most buckets are empty, so a clip gets probes enough to meet about this many
        rows.
      first_share: The first look makes this share of the probes. Most clips need no more.
      many_segments: With more segments, the second look makes only part of the probes, and finds as much.
      compiled_rows: From this size on, the compiled scan is worth the time that it takes to load.
    """

    probes: int = 3000
    min_examined: int = 12_000
    first_share: float = 1 / 8
    many_segments: int = 12
    compiled_rows: int = 1 << 20


PROBING = Probing()


def table_or_scan(stored: Stored) -> Lookup:
    """Builds the table, unless a clip would make more probes than there are rows. Reading them all is quicker then."""
    return Exact(stored, on_host=True) if _default_probes(stored) > len(stored) else HashTable(stored)


def _default_probes(stored: Stored) -> int:
    return max(PROBING.probes, (PROBING.min_examined << stored.bits) // max(1, len(stored)))


class HashTable:
    """The lookup of Singh, Demuynck and Arora. Without `probes`, a small catalogue gets more than a large one."""

    def __init__(self, stored: Stored, probes: int | None = None) -> None:
        self.probes = probes or _default_probes(stored)
        if len(stored) < PROBING.compiled_rows:
            self._scan = PlainScan(stored).__call__
        else:
            from afp_jax.lookup.compiled_scan import CompiledScan

            self._scan = CompiledScan(stored).__call__

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        return next(self._scan(vectors, relaxed_codes, [range(max(1, self.probes // len(vectors)))], count))

    def widening(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Iterator[Hits]:
        each = self.probes / len(vectors)
        last = max(1, int(each / max(1, len(vectors) / PROBING.many_segments) ** 2))
        totals = dict.fromkeys([0, min(last, max(1, int(PROBING.first_share * each))), last])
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
