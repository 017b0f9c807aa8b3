"""The protocol of Araz and others' neural music fingerprint: windows of 30 s queries, among whole tracks."""

import operator
from pathlib import Path, PurePosixPath

import numpy as np
from jaxtyping import Int

from afp_jax.errors import BenchmarkError
from afp_jax.protocols import dataset, retrieval
from afp_jax.protocols.grid import HOP_SECONDS
from afp_jax.protocols.options import Options
from afp_jax.protocols.table import Table
from afp_jax.protocols.workdir import Workdir

LENGTHS = (1, 3, 5, 9, 19)
STRIDE_ROWS = 7
RATE = 8000  # A query's place in its track is given in samples at this rate.


def run(data: Path, workdir: Workdir, options: Options) -> Table:
    *folders, table = dataset.locate(data, "clean-time_shifted-degraded", "database", "ground_truth.csv")
    queries, references = (dataset.by_name(folder, operator.attrgetter("stem")) for folder in folders)
    pairs = dict(dataset.read_table(table, _stems))
    if unpaired := [path for name, path in queries.items() if name not in pairs]:
        raise BenchmarkError(f"{table}: has no row for {unpaired[0]}")
    dataset.require_named(table, pairs, queries, folders[0])
    dataset.require_named(table, pairs.values(), references, folders[1])
    samples = np.array([dataset.read_integers(path.with_suffix(".npy"))[0] for path in queries.values()])
    numbers = {name: number for number, name in enumerate(references)}

    parts = {"database": list(references.values())}
    prepared = retrieval.prepare(list(queries.values()), parts, workdir, options, by_track=True)
    query_firsts, firsts = map(retrieval.firsts_of, (prepared.query_counts, prepared.reference_counts))
    owners, steps = windows(prepared.query_counts)
    if not len(owners):
        raise BenchmarkError(f"{folders[0]}: holds no query of 10 s or more")
    ranks = retrieval.rank(prepared.search, (query_firsts[owners] + steps).tolist(), LENGTHS, workdir)
    tracks = np.array([numbers[pairs[name]] for name in queries])[owners]
    rows = np.rint(samples / RATE / HOP_SECONDS).astype(int)[owners] + steps
    counts = f"{len(owners):,} windows, {len(references):,} tracks"
    title = f"NMFP top 1 hit rates by {prepared.search.description}, % ({counts})"
    return Table(title, score(ranks[..., 0], firsts, tracks, rows))


def windows(counts: Int[np.ndarray, " queries"]) -> tuple[Int[np.ndarray, " windows"], Int[np.ndarray, " windows"]]:
    """Gives the query of each start, and its row there. The longest window must fit after every start."""
    starts = [np.arange(0, count + 1 - max(LENGTHS), STRIDE_ROWS) for count in counts]
    return np.repeat(np.arange(len(counts)), list(map(len, starts))), np.concatenate(starts)


def score(
    best: Int[np.ndarray, "windows lengths"],
    firsts: Int[np.ndarray, " tracks_and_one"],
    tracks: Int[np.ndarray, " windows"],
    rows: Int[np.ndarray, " windows"],
) -> dict[str, dict[str, float]]:
    """Compares the best row of all with the true track, and with the true row of that track."""
    is_track = firsts.searchsorted(best, "right") - 1 == tracks[:, None]
    distances = np.abs(best - (firsts[tracks] + rows)[:, None])
    hits = {"track": is_track, "exact": is_track & (distances == 0), "near": is_track & (distances <= 1)}
    return {name: retrieval.percentages(one, LENGTHS) for name, one in hits.items()}


def _stems(row: dict[str, str]) -> tuple[str, str]:
    if len(row) < 2 or None in row:
        raise ValueError("must name a query and its reference")
    query, reference, *_ = row.values()
    return PurePosixPath(query).stem, PurePosixPath(reference).stem
