"""Compares every stored vector: the reference for the other lookups."""

import numpy as np

from afp_jax.lookup.base import Hits, Stored, largest, nearest_among


class Exact:
    def __init__(self, stored: Stored) -> None:
        import jax  # Listing and checking do not need it.

        from afp_jax.lookup.sharded import ShardedVectors

        self._stored = stored
        is_one_cpu = jax.default_backend() == "cpu" and jax.local_device_count() == 1
        self._finalists = self._scan if is_one_cpu else ShardedVectors(stored).finalists

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        hits = nearest_among(self._stored, vectors, self._finalists(vectors, count), count)
        return hits._replace(examined=len(vectors) * len(self._stored))

    def _scan(self, vectors: np.ndarray, count: int) -> list[np.ndarray]:
        """The nearest rows of each block. It reads the shards where they lie, and so takes little memory."""
        finalists: list[list[np.ndarray]] = [[] for _ in vectors]
        first_row = 0
        for block in self._stored.blocks():
            for rows, similarities in zip(finalists, vectors @ block.T, strict=True):
                rows.append(first_row + largest(similarities, count))
            first_row += len(block)
        return list(map(np.concatenate, finalists))
