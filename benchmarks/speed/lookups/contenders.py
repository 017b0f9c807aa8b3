"""The lookups that are compared: how to build each into a folder, and how to search it at an effort."""

import copy
import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from afp_jax.lookup import annoy_forest
from afp_jax.lookup.base import Hits, Lookup, nearest_among
from afp_jax.lookup.hash_table import PROBING, HashTable
from afp_jax.lookup.ivfpq import import_faiss
from afp_jax.lookup.lsh import Lsh
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Rows
from afp_jax.store.files.shards import Shards

# FAISS's inverted files: a plain one, and one with more lists that a graph finds. Each has both kinds of code.
QUANTIZERS = {"IVF4096": 4096, "IVF16384_HNSW32": 16_384}
CODES = ("SQ8", "PQ64x4fs")
TRAINING_ROWS_PER_LIST, TRAINING_ROUNDS, GRAPH_WIDTH = 40, 10, 32


class Built(NamedTuple):
    cpu_seconds: float
    bytes: int


class Contender(NamedTuple):
    build: Callable[[Catalogue, Path], Built]
    # It gives a function from a clip's effort to the lookup.
    load: Callable[[Catalogue, Path], Callable[[int], Lookup]]
    efforts: tuple[int, ...]


class InTwoRounds:
    """Any lookup with the early stop that the hash table has."""

    def __init__(self, at_effort: Callable[[int], Lookup], effort: int) -> None:
        self._rounds = at_effort(max(1, int(effort * PROBING.first_share))), at_effort(effort)

    def __call__(self, vectors: np.ndarray, relaxed_codes: np.ndarray, count: int) -> Hits:
        return self._rounds[-1](vectors, relaxed_codes, count)

    def widening(self, *clip: Any) -> Iterator[Hits]:
        return (lookup(*clip) for lookup in self._rounds)


def _timed(build: Callable[[Catalogue, Path], int]) -> Callable[[Catalogue, Path], Built]:
    def timed(catalogue: Catalogue, folder: Path) -> Built:
        start = time.process_time()
        size = build(catalogue, folder)
        return Built(time.process_time() - start, size)

    return timed


def _build_hash(catalogue: Catalogue, folder: Path) -> Built:
    """Sorts all rows into one shard. Its bytes are those beyond an unsorted one's."""
    shards, tracks = Shards(folder / "hash", catalogue.layout), [*map(catalogue.rows_of, range(len(catalogue.tracks)))]
    start, name = time.process_time(), shards.write([Rows.join(tracks)])
    seconds = time.process_time() - start
    shards.delete(name)
    return Built(seconds, shards.bytes(name, len(catalogue)) - len(catalogue) * catalogue.layout.row_bytes)


def _build_annoy(catalogue: Catalogue, folder: Path) -> int:
    annoy_forest.build(catalogue).save(str(folder / "annoy"))
    return (folder / "annoy").stat().st_size


def _load_annoy(catalogue: Catalogue, folder: Path) -> Callable[[int], Lookup]:
    forest = annoy_forest.load(catalogue.dim, str(folder / "annoy"))

    def look(effort: int, vectors: np.ndarray, _: np.ndarray, count: int) -> Hits:
        visits = max(1, effort // len(vectors))
        found = (np.array(forest.get_nns_by_vector(vector, count, visits), int) for vector in vectors.tolist())
        return nearest_among(catalogue, vectors, found, count)._replace(examined=effort)

    return lambda effort: functools.partial(look, effort)


@functools.cache
def _assign(catalogue: Catalogue, name: str) -> tuple[Any, np.ndarray, float]:
    """The trained quantizer, each row's list, and the CPU seconds of both. Two kinds of code share them."""
    faiss = import_faiss()

    start, index = time.process_time(), faiss.index_factory(catalogue.dim, f"{name},Flat", faiss.METRIC_INNER_PRODUCT)
    index.cp.niter, index.own_fields = TRAINING_ROUNDS, False
    quantizer = faiss.downcast_index(index.quantizer)
    if "HNSW" in name:
        quantizer.hnsw.efSearch = GRAPH_WIDTH
    index.train(_sample(catalogue, QUANTIZERS[name] * TRAINING_ROWS_PER_LIST))
    lists = np.concatenate([quantizer.assign(block, 1).ravel() for block in catalogue.blocks()])
    return quantizer, lists, time.process_time() - start


def _sample(catalogue: Catalogue, count: int) -> np.ndarray:
    return catalogue.vectors(np.linspace(0, len(catalogue) - 1, min(count, len(catalogue))).astype(int))


def _build_faiss(name: str, codes: str, catalogue: Catalogue, folder: Path) -> Built:
    from faiss.contrib.ivf_tools import add_preassigned

    faiss = import_faiss()
    quantizer, lists, seconds = _assign(catalogue, name)
    start, shape, metric = time.process_time(), (catalogue.dim, QUANTIZERS[name]), faiss.METRIC_INNER_PRODUCT
    if codes == "SQ8":
        index = faiss.IndexIVFScalarQuantizer(quantizer, *shape, faiss.ScalarQuantizer.QT_8bit, metric)
    else:
        index = faiss.IndexIVFPQ(quantizer, *shape, 64, 4, metric)
    index.by_residual = False
    index.train(_sample(catalogue, 50_000))
    for block in catalogue.blocks():
        add_preassigned(index, block, lists[index.ntotal :][: len(block)])
    path = folder / f"{name},{codes}"
    faiss.write_index(index if codes == "SQ8" else faiss.IndexIVFPQFastScan(index), str(path))
    return Built(seconds + time.process_time() - start, path.stat().st_size)


def _load_faiss(name: str, codes: str, catalogue: Catalogue, folder: Path) -> Callable[[int], Lookup]:
    faiss = import_faiss()

    index = faiss.read_index(str(folder / f"{name},{codes}"))
    quantizer = faiss.downcast_index(index.quantizer)

    def look(effort: int, vectors: np.ndarray, _: np.ndarray, count: int) -> Hits:
        index.nprobe = max(1, effort // len(vectors))
        if "HNSW" in name:
            quantizer.hnsw.efSearch = max(GRAPH_WIDTH, index.nprobe)
        similarities, rows = index.search(vectors, count)
        found, examined = rows >= 0, len(vectors) * index.nprobe * len(catalogue) // index.nlist
        # The aligner compares the stored vectors anyway, so the approximate similarities need no second look.
        return Hits(np.nonzero(found)[0], rows[found], similarities[found], examined)

    return lambda effort: functools.partial(look, effort)


def with_probes(built: HashTable | Lsh) -> Callable[[int], Lookup]:
    """Gives the lookup with any number of probes for a clip, without building it again."""

    def tuned(probes: int) -> Lookup:
        lookup = copy.copy(built)
        lookup.probes = probes
        return lookup

    return tuned


def _ladder(least: int, most: int) -> tuple[int, ...]:
    """Efforts that double in every two steps."""
    return tuple(round(least * 2 ** (step / 2)) for step in range(int(2 * np.log2(most / least)) + 1))


CONTENDERS = {
    "hash": Contender(_build_hash, lambda catalogue, _: with_probes(HashTable(catalogue)), _ladder(94, 48_200)),
    "lsh": Contender(
        _timed(lambda catalogue, _: sum(column.nbytes for table in Lsh(catalogue).tables for column in table)),
        lambda catalogue, _: with_probes(Lsh(catalogue)),
        _ladder(100, 1000)[::3],
    ),
    "annoy": Contender(_timed(_build_annoy), _load_annoy, _ladder(1000, 64_000)[::2]),
    **{
        f"{name},{codes}": Contender(
            functools.partial(_build_faiss, name, codes),
            functools.partial(_load_faiss, name, codes),
            _ladder(24, QUANTIZERS[name] // 10),
        )
        for name in QUANTIZERS
        for codes in CODES
    },
}
