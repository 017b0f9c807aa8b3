"""BAF, by Cortès and others: music in the background of television, scored in seconds of the queries."""

import collections
import itertools
import operator
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afp_jax.protocols import dataset, plays
from afp_jax.protocols.options import Options
from afp_jax.protocols.table import Table, scores, share
from afp_jax.protocols.workdir import Workdir

COLUMNS = ("query", "reference", "query_start", "query_end", "ref_start", "ref_end", "score")
TAGS = ("unanimity", "majority", "single")  # Each takes in the annotations of those before it.


class Span(NamedTuple):
    """The seconds of a query that hold a reference."""

    query: str
    reference: str
    start: float
    end: float


def run(data: Path, workdir: Workdir, options: Options) -> Table:
    *folders, table = dataset.locate(data, "queries", "references", "cross_annotations.csv")
    queries, references = (dataset.by_name(folder, operator.attrgetter("name")) for folder in folders)
    tagged = dataset.read_table(table, _annotation)
    dataset.require_named(table, (span.query for _, span in tagged), queries, folders[0])
    dataset.require_named(table, (span.reference for _, span in tagged), references, folders[1])

    rows = []
    for query, reference, play in plays.find(queries, references, workdir, options, warp=False):
        times = (round(time, 2) for time in (play.query_start, play.query_end, play.track_start, play.track_end))
        rows.append((query, reference, *times, round(play.confidence, 4)))
    workdir.write_matches(COLUMNS, rows)
    matches, figures = [Span(*row[:4]) for row in rows], {}  # type: ignore[arg-type]
    for count, tag in enumerate(TAGS, 1):
        annotations = [span for own, span in tagged if own in TAGS[:count]]
        figures[tag] = score(annotations, matches)
        figures[f"{tag}, without duplicates"] = score(annotations, matches, duplicates=False)
    return Table(f"BAF in seconds, % ({len(queries):,} queries, {len(references):,} references)", figures)


def score(annotations: Iterable[Span], matches: Iterable[Span], duplicates: bool = True) -> dict[str, float]:
    """With `duplicates`, a second counts once for each match that holds it, or else for each annotation."""
    pairs: dict[tuple[str, str], list[list[Span]]] = collections.defaultdict(lambda: [[], []])
    for side, spans in enumerate((annotations, matches)):
        for span in spans:
            pairs[span.query, span.reference][side].append(span)
    right = wrong = missed = 0.0
    for sides in pairs.values():
        for start, end in itertools.pairwise(np.unique([span[2:] for span in itertools.chain(*sides)]).tolist()):
            counts = [sum(span.start <= start and end <= span.end for span in spans) for spans in sides]
            annotated, matched = counts if duplicates else map(bool, counts)
            right += (end - start) * matched * bool(annotated)
            wrong += (end - start) * matched * (not annotated)
            missed += (end - start) * annotated * (not matched)
    return scores(share(right, missed), share(right, wrong))


def _annotation(row: dict[str, str]) -> tuple[str, Span]:
    return row["x_tag"], Span(row["query"], row["reference"], float(row["query_start"]), float(row["query_end"]))
