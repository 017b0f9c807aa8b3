"""Multi-probe hyperplane LSH, the baseline of Singh, Demuynck and Arora (their Table 1)."""

import numpy as np

from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.buckets import Buckets, pack

TABLES = 10
BITS = 16
PROBES = 1000  # For a segment, over all tables.


class Lsh:
    def __init__(self, stored: Stored, probes: int = PROBES) -> None:
        self._stored, self._probes = stored, probes
        # Orthogonal planes make a table's bits independent, which is LSH at its best.
        gaussian = np.random.default_rng(0).standard_normal((TABLES, max(BITS, stored.dim), BITS))
        self._planes = np.linalg.qr(gaussian).Q[:, : stored.dim].astype(np.float32)
        codes = np.concatenate([pack(block @ self._planes).astype(np.uint16) for block in stored.blocks()], axis=1)
        self._tables = [Buckets(table, BITS) for table in codes]

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        return nearest_among(self._stored, vectors, map(self._candidates, vectors), count)

    def _candidates(self, vector: np.ndarray) -> np.ndarray:
        probes = max(1, self._probes // TABLES)
        found = [table.probe(code, probes) for table, code in zip(self._tables, vector @ self._planes, strict=True)]
        return np.unique(np.concatenate(found))
