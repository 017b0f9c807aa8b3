"""FAISS's inverted file of product-quantized vectors, the lookup of Fujita and Komatsu (their section 4.3)."""

from types import ModuleType
from typing import Any

import numpy as np

from afp_jax.errors import MissingExtraError
from afp_jax.lookup.base import Hits, Stored, nearest_among
from afp_jax.lookup.cached import load_or_build

LISTS, CODE_BYTES = 200, 64  # At most.
ROWS_PER_LIST = 64  # At least, on average.
DIMS_PER_BYTE = 4  # At least.
CENTROIDS = 256  # Of one byte of a code.
TRAINING_ROWS, TRAINING_ROUNDS = 16_384, 10
# Lists to scan for a clip, shared among its segments, and the least for one segment.
PROBES, MIN_PROBES = 240, 12
SHORTLIST = 2  # This many times the rows asked for are compared exactly.


class IvfPq:
    def __init__(self, stored: Stored, probes: int = PROBES) -> None:
        faiss = import_faiss()
        self._stored, self._probes = stored, probes
        recipe = LISTS, CODE_BYTES, DIMS_PER_BYTE, TRAINING_ROWS, TRAINING_ROUNDS, faiss.__version__
        self._index = load_or_build(stored, "ivfpq", recipe, self._build, faiss.write_index, faiss.read_index)

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        found = self.by_codes(vectors, relaxed_codes, SHORTLIST * count)
        shortlists = np.split(found.rows, np.searchsorted(found.segments, np.arange(1, len(vectors))))
        return nearest_among(self._stored, vectors, shortlists, count)._replace(examined=found.examined)

    def by_codes(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        """The nearest rows and their similarities by the product codes alone, as in the paper."""
        probes = min(self._index.nlist, max(MIN_PROBES, self._probes // len(vectors)))
        options = import_faiss().SearchParametersIVF(nprobe=probes)
        similarities, rows = self._index.search(vectors, count, params=options)
        found, examined = rows >= 0, len(vectors) * len(self._stored) * probes // self._index.nlist
        return Hits(np.nonzero(found)[0], rows[found], similarities[found], examined)

    def _build(self) -> Any:
        faiss, dim, size = import_faiss(), self._stored.dim, len(self._stored)
        lists = min(LISTS, max(1, size // ROWS_PER_LIST))
        if size < CENTROIDS:  # Too few to learn a quantizer from.
            codes = "Flat"
        else:  # "np" turns off a slow reordering of the centroids that only Hamming search needs.
            most = min(CODE_BYTES, max(1, dim // DIMS_PER_BYTE))
            codes = f"PQ{max(parts for parts in range(1, most + 1) if dim % parts == 0)}np"
        index = faiss.index_factory(dim, f"IVF{lists},{codes}", faiss.METRIC_INNER_PRODUCT)
        for clustering in (index.cp, *([index.pq.cp] if size >= CENTROIDS else [])):
            clustering.niter, clustering.min_points_per_centroid = TRAINING_ROUNDS, 1  # FAISS prints below this.
        index.train(self._stored.vectors(np.linspace(0, size - 1, min(size, TRAINING_ROWS)).astype(int)))
        for block in self._stored.blocks():
            index.add(block)
        return index


def import_faiss() -> ModuleType:
    try:
        import faiss
    except ImportError as error:
        raise MissingExtraError("the ivfpq lookup needs FAISS; install it with `pip install faiss-cpu`") from error
    return faiss
