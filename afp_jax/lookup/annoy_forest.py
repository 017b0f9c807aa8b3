"""Annoy's forest of random projection trees."""

import contextlib
import dataclasses
import functools
import importlib
import importlib.util
import logging
import os
import platform
import subprocess
import sys
import zlib
from typing import TYPE_CHECKING

import numpy as np

from afp_jax.lookup.base import Hits, Lookup, Stored, nearest_among
from afp_jax.lookup.cached import load_or_build
from afp_jax.lookup.exact import Exact
from afp_jax.machine import cache

if TYPE_CHECKING:
    from annoy import AnnoyIndex


@dataclasses.dataclass(frozen=True)
class Forest:
    """The size of the forest and of a search in it. More finds more, and takes longer.

    Attributes:
      trees: The number of trees.
      build_threads: Each thread has its own seed, so a number that followed the machine would change the answers.
      visits: The leaf entries that a clip's segments visit together.
      min_visits: The least for one segment.
    """

    trees: int = 16
    build_threads: int = 2
    visits: int = 48_000
    min_visits: int = 1000


FOREST = Forest()

log = logging.getLogger("afp_jax")

# Some compilers make an Annoy that crashes or finds wrong neighbours, so this runs in a process of its own.
_TRIAL = """
import random, sys
from annoy import AnnoyIndex
random.seed(0)
forest, vectors = AnnoyIndex(64, "angular"), [[random.gauss(0, 1) for _ in range(64)] for _ in range(600)]
for row, vector in enumerate(vectors):
    forest.add_item(row, vector)
forest.build(4, 2)
sys.exit(sum(forest.get_nns_by_vector(vectors[row], 2, 200)[:1] != [row] for row in range(0, 600, 10)) > 3)
"""


def forest_or_scan(stored: Stored) -> Lookup:
    """Builds the forest, unless this machine has no Annoy that works."""
    return AnnoyForest(stored) if is_usable() else Exact(stored)


@functools.cache
def is_usable() -> bool:
    """Tries each build of Annoy once, and warns if there is none or it fails."""
    if not ((found := importlib.util.find_spec("annoy")) and found.origin):
        log.warning("Annoy is not installed, so the slower exact lookup is used; install afp-jax[annoy]")
        return False
    build = zlib.crc32(ascii([(one.path, one.stat().st_mtime_ns) for one in _libraries(found.origin)]).encode())
    mark = (folder := cache.private_folder()) and folder / f"annoy-{build:08x}-works"
    if mark and mark.exists():
        return True
    try:
        subprocess.run([sys.executable, "-P", "-c", _TRIAL], check=True, capture_output=True, timeout=120)
    except (OSError, subprocess.SubprocessError):
        log.warning("%s: this build of Annoy fails a trial, so the slower exact lookup is used", found.origin)
        return False
    with contextlib.suppress(OSError):
        if mark:
            mark.touch()
    return True


def _libraries(origin: str) -> list[os.DirEntry[str]]:
    with os.scandir(os.path.dirname(origin)) as entries:
        return [entry for entry in entries if entry.is_file()]


class AnnoyForest:
    """A lookup that needs no codes. Its forest is built once, and kept in the user's cache."""

    def __init__(self, stored: Stored, visits: int = FOREST.visits) -> None:
        annoylib = importlib.import_module("annoy.annoylib")
        self._stored, self._visits = stored, visits
        # Annoy is compiled for the CPU that installs it, so its files belong to that one build.
        library = os.stat(annoylib.__file__ or "")
        recipe = FOREST.trees, FOREST.build_threads, platform.machine(), library.st_size, library.st_mtime_ns
        self._forest = load_or_build(
            stored, "annoy", recipe, lambda: build(stored), annoylib.Annoy.save, lambda path: load(stored.dim, path)
        )

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        visits = max(FOREST.min_visits, self._visits // len(vectors))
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
    forest.build(FOREST.trees, FOREST.build_threads)
    return forest


def load(dim: int, path: str) -> "AnnoyIndex":
    forest = _empty(dim)
    forest.load(path)
    return forest


def _empty(dim: int) -> "AnnoyIndex":
    from annoy import AnnoyIndex

    return AnnoyIndex(dim, "angular")
