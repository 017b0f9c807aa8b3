"""One table of the model's learned codes, with multi-probe lookup."""

import numpy as np

from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.buckets import Buckets

# Buckets for a clip, shared among its segments: a long clip has many chances to hit, so each can be smaller.
PROBES = 3000
# In a small catalogue most buckets are empty and rows are cheap, so probing widens until it meets about this many.
MIN_EXAMINED = 12_000


class HashTable:
    def __init__(self, stored: Stored, probes: int | None = None) -> None:
        self._stored = stored
        self._buckets = Buckets(stored.codes, stored.bits)
        self._probes = probes or max(PROBES, (MIN_EXAMINED << stored.bits) // max(1, len(stored)))

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        probes = max(1, self._probes // len(vectors))
        return nearest_among(
            self._stored, vectors, (self._buckets.probe(code, probes) for code in relaxed_codes), count
        )
