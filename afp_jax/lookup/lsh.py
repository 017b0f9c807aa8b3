"""Multi-probe hyperplane LSH, the baseline of Singh, Demuynck and Arora (their Table 1)."""

import dataclasses

import numpy as np
from jaxtyping import Float

from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.buckets import Buckets, likeliest_codes, pack


@dataclasses.dataclass(frozen=True)
class Hashing:
    """The size of the baseline.

    Attributes:
      tables: The number of tables. More find more, and take more memory.
      bits: The length of a code. A longer one gives smaller buckets, and needs more probes.
      probes: The buckets that a clip's segments share, over all the tables.
    """

    tables: int = 10
    bits: int = 16
    probes: int = 3000


HASHING = Hashing()


def hyperplanes(dim: int) -> Float[np.ndarray, "tables dim bits"]:
    """Draws fixed planes. Orthogonal ones make a table's bits independent, which is LSH at its best."""
    gaussian = np.random.default_rng(0).standard_normal((HASHING.tables, max(HASHING.bits, dim), HASHING.bits))
    return np.linalg.qr(gaussian).Q[:, :dim].astype(np.float32)


class Lsh:
    """A lookup whose codes are the sides of random hyperplanes on which a vector lies."""

    def __init__(self, stored: Stored, probes: int = HASHING.probes) -> None:
        self._stored, self.probes = stored, probes
        self._planes = hyperplanes(stored.dim)
        codes = np.concatenate([pack(block @ self._planes).astype(np.uint16) for block in stored.blocks()], axis=1)
        self.tables = [Buckets.of(table, HASHING.bits) for table in codes]

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        probes = max(1, self.probes // HASHING.tables // len(vectors))
        codes = likeliest_codes((vectors @ self._planes).reshape(-1, HASHING.bits), probes).reshape(
            HASHING.tables, len(vectors), -1
        )
        found = zip(*map(Buckets.probe, self.tables, codes), strict=True)
        return nearest_among(self._stored, vectors, (_distinct(np.concatenate(rows)) for rows in found), count)


def _distinct(rows: np.ndarray) -> np.ndarray:
    """Drops repeated rows, several times faster than `np.unique`, which hashes."""
    rows = np.sort(rows)
    return rows[np.diff(rows, prepend=-1) > 0]
