"""Compares every stored vector: the reference for the other lookups."""

import numpy as np

from afp_jax.lookup.base import Hits, StoredVectors, nearest_among


class Exact:
    """A lookup that misses nothing. It uses an accelerator or several devices, unless it is kept `on_host`."""

    def __init__(self, stored: StoredVectors, on_host: bool = False) -> None:
        import jax  # Listing and checking do not need it.

        from afp_jax.lookup.sharded import ShardedVectors

        self._stored = stored
        is_one_cpu = jax.default_backend() == "cpu" and jax.local_device_count() == 1
        self._finalists = self._scan if on_host or is_one_cpu else ShardedVectors(stored).finalists

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        hits = nearest_among(self._stored, vectors, self._finalists(vectors, count), count)
        return hits._replace(examined=len(vectors) * len(self._stored))

    def _scan(self, vectors: np.ndarray, count: int) -> list[np.ndarray]:
        """It reads the shards where they lie, and so takes little memory."""
        segments, rows, first_row = [], [], 0
        floors = np.full((len(vectors), 1), -np.inf, np.float32)  # Each segment has `count` rows this near already.
        for block in self._stored.blocks():
            similarities = vectors @ block.T
            near = np.flatnonzero(similarities >= floors)
            if len(near) > len(vectors) * count:
                floors = np.maximum(floors, np.partition(similarities, -count)[:, [-count]])
                near = np.flatnonzero(similarities >= floors)
            segments.append(near // len(block))
            rows.append(first_row + near % len(block))
            first_row += len(block)
        owners, finalists = np.concatenate(segments), np.concatenate(rows)
        return [finalists[owners == segment] for segment in range(len(vectors))]
