"""The protocol of Chang and others' neural audio fingerprint: windows of rows, which may cross a track's end."""

from pathlib import Path

import numpy as np
from jaxtyping import Int

from afp_jax.errors import BenchmarkError, OptionError
from afp_jax.protocols import dataset, retrieval
from afp_jax.protocols.grid import Rows
from afp_jax.protocols.options import Options
from afp_jax.protocols.table import Table
from afp_jax.protocols.workdir import Workdir

LENGTHS = (1, 3, 5, 9, 11, 19)
PAIRS, DISTRACTORS, TEST_IDS = "test-query-db-500-30s", "test-dummy-db-100k-full", "test_ids_icassp2021.npy"


def run(data: Path, workdir: Workdir, options: Options) -> Table:
    """A query's row `i` belongs at row `i` of the references, which follow the distractors."""
    is_stored = not dataset.search(data, PAIRS) and dataset.search(data, "query.mm")
    names = ["query.mm", "db.mm", "dummy_db.mm"] if is_stored else [f"{PAIRS}/query", f"{PAIRS}/db", DISTRACTORS]
    parts, table = dataset.locate(data, *names), options.test_ids or dataset.search(data, TEST_IDS)
    if not table:
        raise BenchmarkError(f"{data}: lacks {TEST_IDS}, which comes with NAFP's code; name that file with --test_ids")
    starts = dataset.read_integers(table)
    search, first, rows = _stored(parts, options) if is_stored else _of_audio(parts, workdir, options)
    if starts.max() >= rows:
        raise BenchmarkError(f"{table}: names row {starts.max():,}, but the queries have only {rows:,}")
    starts.sort()  # Neighbouring windows share their files.
    ranks = retrieval.rank(search, starts.tolist(), LENGTHS, workdir)
    title = f"NAFP hit rates by {search.description}, % ({len(starts):,} queries, {first + rows:,} rows)"
    return Table(title, score(ranks, first + starts))


def score(
    ranks: Int[np.ndarray, "queries lengths top"], truth: Int[np.ndarray, " queries"]
) -> dict[str, dict[str, float]]:
    """An exact hit is the true row, and a near hit is at most one row from it."""
    distances = np.abs(ranks - truth[:, None, None])
    return {
        f"top {top} {kind}": retrieval.percentages(distances[..., :top].min(axis=2) <= most, LENGTHS)
        for top in (1, 3, 10)
        for most, kind in enumerate(("exact", "near"))
    }


def _stored(parts: list[Path], options: Options) -> tuple[retrieval.Search, int, int]:
    """Gives the search of another system's fingerprints, the number of the distractors' rows, and the queries'."""
    query, db, dummy = parts
    if options.model != Options.model or options.search == "decoder" or options.warp:
        raise OptionError(f"{query} is fingerprinted already, so it takes no --model, --warp or --search=decoder")
    both, references = Rows(query, db), Rows(dummy, db)
    rows, paired = np.diff(both.firsts).tolist()
    if rows != paired:
        raise BenchmarkError(f"{query}: has {rows:,} rows, and {db} has {paired:,}")
    return retrieval.SequenceSearch(Rows(query), references, options, None), int(references.firsts[1]), rows


def _of_audio(parts: list[Path], workdir: Workdir, options: Options) -> tuple[retrieval.Search, int, int]:
    """Gives the same from folders of audio."""
    queries, paired, distractors = map(dataset.audio_in, parts)
    if len(queries) != len(paired):
        raise BenchmarkError(f"{parts[0]}: holds {len(queries):,} files, and {parts[1]} holds {len(paired):,}")
    prepared = retrieval.prepare(queries, {"dummy_db": distractors, "db": paired}, workdir, options, by_track=False)
    others, own = np.split(prepared.reference_counts, [len(distractors)])
    for one, other, rows, other_rows in zip(queries, paired, prepared.query_counts, own, strict=True):
        if rows != other_rows:
            raise BenchmarkError(f"{one}: has {rows:,} rows, and its reference {other} has {other_rows:,}")
    return prepared.search, int(others.sum()), int(own.sum())
