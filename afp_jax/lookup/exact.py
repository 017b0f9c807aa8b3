"""Compares every stored vector: the reference for the other lookups."""

import numpy as np

from afp_jax.lookup.base import Hits, Stored, largest, nearest_among


class Exact:
    def __init__(self, stored: Stored) -> None:
        self._stored = stored

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        finalists: list[list[np.ndarray]] = [[] for _ in vectors]
        first_row = 0
        for block in self._stored.blocks():
            for rows, similarities in zip(finalists, vectors @ block.T, strict=True):
                rows.append(first_row + largest(similarities, count))
            first_row += len(block)
        hits = nearest_among(self._stored, vectors, map(np.concatenate, finalists), count)
        return hits._replace(examined=len(vectors) * len(self._stored))
