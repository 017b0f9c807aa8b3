"""FAISS's inverted file of product-quantized vectors, the lookup of Fujita and Komatsu (their section 4.3)."""

import dataclasses
from types import ModuleType
from typing import Any

import numpy as np

from afp_jax.errors import MissingExtraError
from afp_jax.lookup.base import Hits, StoredVectors, nearest_among
from afp_jax.lookup.cached import load_or_build


@dataclasses.dataclass(frozen=True)
class Quantizing:
    """The shape of the inverted file. It is the paper's, unless the catalogue or the vectors are too small.

    Attributes:
      lists: The most lists.
      rows_per_list: The fewest rows in a list, on average.
      code_bytes: The most bytes in a code.
      dims_per_byte: The fewest elements of a vector that a byte stands for.
      centroids: The values of one byte.
      training_rows: The rows that k-means learns from. More give better centroids, and a slower first search.
      training_rounds: The rounds of k-means, with the same trade.
    """

    lists: int = 200
    rows_per_list: int = 64
    code_bytes: int = 64
    dims_per_byte: int = 4
    centroids: int = 256
    training_rows: int = 16_384
    training_rounds: int = 10


QUANTIZING = Quantizing()


@dataclasses.dataclass(frozen=True)
class Scanning:
    """Says how much of the inverted file a clip reads. More finds more, and takes longer.

    Attributes:
      probes: The lists that a clip's segments share.
      min_probes: The fewest lists for one segment.
      shortlist: This many times the rows that are asked for are compared exactly.
    """

    probes: int = 240
    min_probes: int = 12
    shortlist: int = 2


SCANNING = Scanning()


class IvfPq:
    """Shortlists rows by their product codes, and ranks those by their stored vectors."""

    def __init__(
        self, stored: StoredVectors, quantizing: Quantizing = QUANTIZING, scanning: Scanning = SCANNING
    ) -> None:
        faiss = import_faiss()
        self._stored, self._quantizing, self._scanning = stored, quantizing, scanning
        recipe = quantizing, faiss.__version__
        self._index = load_or_build(stored, "ivfpq", recipe, self._build, faiss.write_index, faiss.read_index)

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        found = self.by_codes(vectors, relaxed_codes, self._scanning.shortlist * count)
        shortlists = np.split(found.rows, np.searchsorted(found.segments, np.arange(1, len(vectors))))
        return nearest_among(self._stored, vectors, shortlists, count)._replace(examined=found.examined)

    def by_codes(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        """The nearest rows and their similarities by the product codes alone, as in the paper."""
        probes = min(self._index.nlist, max(self._scanning.min_probes, self._scanning.probes // len(vectors)))
        options = import_faiss().SearchParametersIVF(nprobe=probes)
        similarities, rows = self._index.search(vectors, count, params=options)
        found, examined = rows >= 0, len(vectors) * len(self._stored) * probes // self._index.nlist
        return Hits(np.nonzero(found)[0], rows[found], similarities[found], examined)

    def _build(self) -> Any:
        faiss, dim, size = import_faiss(), self._stored.dim, len(self._stored)
        shape = self._quantizing
        lists = min(shape.lists, max(1, size // shape.rows_per_list))
        if size < shape.centroids:  # Too few to learn a quantizer from.
            codes = "Flat"
        else:  # "np" turns off a slow reordering of the centroids that only Hamming search needs.
            most = min(shape.code_bytes, max(1, dim // shape.dims_per_byte))
            codes = f"PQ{max(parts for parts in range(1, most + 1) if dim % parts == 0)}np"
        index = faiss.index_factory(dim, f"IVF{lists},{codes}", faiss.METRIC_INNER_PRODUCT)
        for clustering in (index.cp, *([index.pq.cp] if size >= shape.centroids else [])):
            clustering.niter = shape.training_rounds
            clustering.min_points_per_centroid = 1  # FAISS prints a warning below this.
        index.train(self._stored.vectors(np.linspace(0, size - 1, min(size, shape.training_rows)).astype(int)))
        for block in self._stored.blocks():
            index.add(block)
        return index


def import_faiss() -> ModuleType:
    try:
        import faiss
    except ImportError as error:
        raise MissingExtraError("the ivfpq lookup needs FAISS; install it with `pip install faiss-cpu`") from error
    return faiss
