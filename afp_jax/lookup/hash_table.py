"""One table of the model's learned codes, with multi-probe lookup.

Its rows are read in NumPy. JAX is no faster at that, and Numba or FAISS would add a dependency and delay the first
answer, while a search reads only the table's first look before it scans.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from afp_jax.lookup.base import Hits, Lookup, Stored, Table, largest, nearest_among
from afp_jax.lookup.buckets import likeliest_codes, relaxed_deepened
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
      probes_per_bit: A table with one more bit has buckets of half the size, and needs this many times the probes to
        find as much.
      survivors: For each hit that is asked for, this many rows with the best heads are read whole.
    """

    probes: int = 3000
    min_examined: int = 12_000
    first_share: float = 1 / 12
    many_segments: int = 12
    probes_per_bit: float = 1.7
    survivors: int = 2


PROBING = Probing()


def table_or_scan(stored: Stored) -> Lookup:
    """Builds the table, unless a clip would make more probes than there are rows. Reading them all is quicker then."""
    return Exact(stored, on_host=True) if _default_probes(stored) > len(stored) else HashTable(stored)


def _default_probes(stored: Stored) -> int:
    return max(PROBING.probes, (PROBING.min_examined << stored.bits) // max(1, len(stored)))


class HashTable:
    """The lookup of Singh, Demuynck and Arora. Without `probes`, a small catalogue gets more than a large one."""

    def __init__(self, stored: Stored, probes: int | None = None) -> None:
        self._stored, self._tables = stored, list(stored.tables())
        self.probes = probes or _default_probes(stored)

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        return next(self._looks(vectors, relaxed_codes, [0, max(1, self.probes // len(vectors))], count))

    def widening(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Iterator[Hits]:
        each = self.probes / len(vectors)
        last = max(1, int(each / max(1, len(vectors) / PROBING.many_segments) ** 2))
        totals = dict.fromkeys([0, min(last, max(1, int(PROBING.first_share * each))), last])
        return self._looks(vectors, relaxed_codes, totals, count)

    def _looks(
        self, vectors: np.ndarray, relaxed_codes: np.ndarray, totals: Iterable[int], count: int
    ) -> Iterator[Hits]:
        """Probes each segment's likeliest buckets, and gives the best rows so far at each total after the first."""
        kept, examined = [np.zeros(0, int)] * len(vectors), 0
        for ranks in itertools.pairwise(totals):
            found = [kept]
            for table in self._tables:
                first, end = (round(rank * PROBING.probes_per_bit**table.extra_bits) for rank in ranks)
                codes = likeliest_codes(relaxed_deepened(relaxed_codes, vectors, table.extra_bits), end)
                positions = table.buckets.positions(codes[:, first:])
                examined += sum(map(len, positions))
                found.append(_promising(table, positions, vectors, PROBING.survivors * count))
            hits = nearest_among(self._stored, vectors, map(np.concatenate, zip(*found, strict=True)), count)
            yield hits._replace(examined=examined)
            kept = np.split(hits.rows, np.searchsorted(hits.segments, np.arange(1, len(vectors))))


def _promising(table: Table, positions: list[np.ndarray], vectors: np.ndarray, count: int) -> list[np.ndarray]:
    """Gives the catalogue's rows at each segment's positions. Where there are heads, it keeps the `count` best."""
    if table.heads is not None:
        scores = map(functools.partial(_products, table.heads), positions, vectors)
        positions = [own[largest(score, count)] for own, score in zip(positions, scores, strict=True)]
    rows = table.renumber(table.buckets.rows.take(np.concatenate(positions)).astype(int))
    ends = itertools.accumulate(map(len, positions), initial=0)
    return [own[own >= 0] for own in (rows[first:end] for first, end in itertools.pairwise(ends))]


@np.errstate(all="ignore")  # A flipped bit can make a float huge.
def _products(heads: np.ndarray, positions: np.ndarray, vector: np.ndarray) -> np.ndarray:
    block_rows, products = 1024, np.empty(len(positions), np.float32)  # A block of floats fits the cache.
    for first in range(0, len(positions), block_rows):
        block = heads.take(positions[first : first + block_rows], axis=0).astype(np.float32, copy=False)
        np.matmul(block, vector[: heads.shape[1]], out=products[first : first + block_rows])
    return products
