"""Annoy's forest of random projection trees."""

import importlib
import os
import platform
from typing import TYPE_CHECKING

import numpy as np

from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.cached import load_or_build

if TYPE_CHECKING:
    from annoy import AnnoyIndex

TREES = 16
BUILD_THREADS = 2  # Each has its own seed, so a number that followed the machine would change the answers.
# Leaf entries to visit for a clip, shared among its segments, and the least for one segment.
VISITS, MIN_VISITS = 48_000, 1000


class AnnoyForest:
    def __init__(self, stored: Stored, visits: int = VISITS) -> None:
        annoylib = importlib.import_module("annoy.annoylib")
        self._stored, self._visits = stored, visits
        # Annoy is compiled for the CPU that installs it, so its files belong to that one build.
        library = os.stat(annoylib.__file__ or "")
        recipe = TREES, BUILD_THREADS, platform.machine(), library.st_size, library.st_mtime_ns
        self._forest = load_or_build(
            stored, "annoy", recipe, lambda: build(stored), annoylib.Annoy.save, lambda path: load(stored.dim, path)
        )

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        visits = max(MIN_VISITS, self._visits // len(vectors))
        found = (np.array(self._forest.get_nns_by_vector(vector, count, visits), int) for vector in vectors.tolist())
        hits = nearest_among(self._stored, vectors, found, count)
        return hits._replace(examined=len(vectors) * min(visits, len(self._stored)))


def build(stored: Stored) -> "AnnoyIndex":
    forest, first_row = _empty(stored.dim), 0
    for block in stored.blocks():
        for row in np.flatnonzero(block.any(axis=1)).tolist():  # A zero vector has no angle to split by.
            forest.add_item(first_row + row, block[row].tolist())
        first_row += len(block)
    forest.set_seed(1)
    forest.build(TREES, BUILD_THREADS)
    return forest


def load(dim: int, path: str) -> "AnnoyIndex":
    forest = _empty(dim)
    forest.load(path)
    return forest


def _empty(dim: int) -> "AnnoyIndex":
    from annoy import AnnoyIndex

    return AnnoyIndex(dim, "angular")
