"""Multi-probe hyperplane LSH, the baseline of Singh, Demuynck and Arora (their Table 1)."""

import numpy as np

from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.buckets import Buckets, likeliest_codes, pack

TABLES = 10
BITS = 16
PROBES = 3000  # For a clip, shared among its segments and the tables.


class Lsh:
    def __init__(self, stored: Stored, probes: int = PROBES) -> None:
        self._stored, self.probes = stored, probes
        # Orthogonal planes make a table's bits independent, which is LSH at its best.
        gaussian = np.random.default_rng(0).standard_normal((TABLES, max(BITS, stored.dim), BITS))
        self._planes = np.linalg.qr(gaussian).Q[:, : stored.dim].astype(np.float32)
        codes = np.concatenate([pack(block @ self._planes).astype(np.uint16) for block in stored.blocks()], axis=1)
        self.tables = [Buckets.of(table, BITS) for table in codes]

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        probes = max(1, self.probes // TABLES // len(vectors))
        codes = likeliest_codes((vectors @ self._planes).reshape(-1, BITS), probes).reshape(TABLES, len(vectors), -1)
        found = zip(*map(Buckets.probe, self.tables, codes), strict=True)
        return nearest_among(self._stored, vectors, (_distinct(np.concatenate(rows)) for rows in found), count)


def _distinct(rows: np.ndarray) -> np.ndarray:
    """Several times faster than `np.unique`, which hashes."""
    rows = np.sort(rows)
    return rows[np.diff(rows, prepend=-1) > 0]
