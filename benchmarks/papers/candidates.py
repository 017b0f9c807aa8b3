"""Counts the candidates that a learned table and LSH examine for one fingerprint, and compares them."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import largest
from afp_jax.lookup.buckets import Buckets, likeliest_codes, pack
from afp_jax.lookup.lsh import HASHING, hyperplanes
from afp_jax.store.catalogue import Catalogue
from benchmarks.papers.claims import Outcomes

PAPER_PROBES = 1000
PROBES = (10, 30, 100, 300, PAPER_PROBES, 3000)
NEIGHBOURS = 1000  # A lookup that finds none of so many nearest rows has missed.

# Gives the relaxed codes of some vectors in each table of a lookup.
Coder = Callable[[Float[np.ndarray, "rows dim"]], Float[np.ndarray, "tables rows bits"]]


def lsh_coder(dim: int) -> Coder:
    planes = np.concatenate(hyperplanes(dim), axis=1)
    return lambda vectors: (vectors @ planes).reshape(len(vectors), HASHING.tables, -1).swapaxes(0, 1)


def nearest_rows(
    catalogue: Catalogue, vectors: Float[np.ndarray, "queries dim"]
) -> Int[np.ndarray, "queries neighbours"]:
    """Lists the true neighbours of each vector, the nearest first. They are the same for every lookup."""
    count, floors = min(NEIGHBOURS, len(catalogue)), np.full((len(vectors), 1), -np.inf, np.float32)
    kept, found, first = [(np.zeros(0, int), np.zeros(0))] * len(vectors), [], 0
    for number, block in enumerate(catalogue.blocks()):
        similarities = vectors @ block.T
        queries, rows = np.divmod(near := np.flatnonzero(similarities >= floors), len(block))
        found.append((queries, first + rows, similarities.ravel()[near]))
        first += len(block)
        if number.bit_count() <= 1 or first == len(catalogue):  # The floors rise ever more slowly.
            queries, rows, values = map(np.concatenate, zip(*found, strict=True))
            owns = np.split(np.argsort(queries), np.bincount(queries, minlength=len(vectors)).cumsum()[:-1])
            for query, own in enumerate(owns):
                both = np.append(kept[query][0], rows[own]), np.append(kept[query][1], values[own])
                best = largest(both[1], count)
                kept[query] = both[0][best], both[1][best]
                floors[query] = both[1][best].min() if len(best) == count else -np.inf
            found = []
    return np.array([rows[np.argsort(-values)] for rows, values in kept])


def stored_codes(catalogue: Catalogue, coder: Coder) -> Int[np.ndarray, "tables rows"]:
    return np.concatenate([pack(coder(block)).astype(np.uint16) for block in catalogue.blocks()], axis=1)


def entropy_bits(codes: Int[np.ndarray, " rows"]) -> float:
    shares = np.unique_counts(codes).counts / len(codes)
    return float(-shares @ np.log2(shares))


def look_up(
    codes: Int[np.ndarray, "tables rows"],
    relaxed: Float[np.ndarray, "tables queries bits"],
    neighbours: Int[np.ndarray, "queries neighbours"],
    is_right: Sequence[np.ndarray],
) -> Outcomes:
    """Gives the distinct rows that each query examines, and whether the nearest is right, at each number of probes."""
    tables = [Buckets.of(own, relaxed.shape[-1]) for own in codes]
    is_seen, figures = np.zeros(codes.shape[1], bool), []
    for query, rows in enumerate(neighbours):
        probed, examined, done = likeliest_codes(relaxed[:, query], PROBES[-1] // len(tables)), 0, 0
        is_seen[:] = False
        for probes in PROBES:
            for table, own in zip(tables, probed[:, done : probes // len(tables)], strict=True):
                (found,) = table.probe(own[None])
                examined += len(found) - int(np.count_nonzero(is_seen[found]))
                is_seen[found] = True
            done, nearest = probes // len(tables), np.flatnonzero(is_seen[rows])[:1]
            figures.append((is_right[query][nearest].any(), examined))
    columns = np.array(figures, float).reshape(len(neighbours), len(PROBES), 2)
    names = ("hit", "examined")
    return {f"{name} {n}": columns[:, row, at] for row, n in enumerate(PROBES) for at, name in enumerate(names)}


def at_equal_probes(table: Outcomes, lsh: Outcomes, weights: np.ndarray) -> float:
    """The paper's own measure: LSH's candidates over the table's, with 1,000 probes each."""
    return float(weights @ lsh[f"examined {PAPER_PROBES}"] / (weights @ table[f"examined {PAPER_PROBES}"]))


def at_equal_accuracy(table: Outcomes, lsh: Outcomes, weights: np.ndarray) -> float:
    """LSH's candidates over the table's, at the accuracy of LSH with 1,000 probes, or else at the table's best."""
    ours, theirs = (
        [np.array([weights @ one[f"{name} {probes}"] for probes in PROBES]) for name in ("hit", "examined")]
        for one in (table, lsh)
    )
    level = min(ours[0].max(), theirs[0][PROBES.index(PAPER_PROBES)])
    return _least_examined(level, *theirs) / _least_examined(level, *ours)


def _least_examined(level: float, hits: np.ndarray, examined: np.ndarray) -> float:
    """Interpolates up to the first number of probes that reaches `level`."""
    first = int(np.argmax(hits >= level))
    some = slice(max(0, first - 1), first + 1)
    return float(np.exp(np.interp(level, hits[some], np.log1p(examined[some]))))
