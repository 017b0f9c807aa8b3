"""Pex's benchmark: montages of edited chunks, scored in whole seconds for each pair of a query and a reference."""

import collections
import math
import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afp_jax.protocols import dataset, plays
from afp_jax.protocols.options import Options
from afp_jax.protocols.table import Table, scores, share
from afp_jax.protocols.workdir import Workdir

COLUMNS = ("reference_id", "query_id", "reference_begin", "reference_end", "query_begin", "query_end")
PRECISION_WEIGHT = 9


class Chunk(NamedTuple):
    """Seconds of a reference that lie in a query. Only an annotation has a `tempo`."""

    reference: str
    query: str
    in_reference: range
    in_query: range
    tempo: float = 1.0

    def cells(self) -> tuple[object, ...]:
        return *self[:2], self.in_reference.start, self.in_reference.stop, self.in_query.start, self.in_query.stop


def run(data: Path, workdir: Workdir, options: Options) -> Table:
    *folders, table = dataset.locate(data, "queries", "references", "annotations.csv")
    queries, references = (dataset.by_name(folder, operator.attrgetter("stem")) for folder in folders)
    annotations = dataset.read_table(table, _annotation)
    dataset.require_named(table, (chunk.query for chunk in annotations), queries, folders[0])
    dataset.require_named(table, (chunk.reference for chunk in annotations), references, folders[1])

    matches = [
        Chunk(reference, query, _whole(play.track_start, play.track_end), _whole(play.query_start, play.query_end))
        for query, reference, play in plays.find(queries, references, workdir, options, warp=True)
    ]
    workdir.write_matches(COLUMNS, map(Chunk.cells, matches))
    return Table(f"Pex, % ({len(annotations):,} chunks, {len(references):,} references)", score(annotations, matches))


def score(annotations: Iterable[Chunk], matches: Iterable[Chunk]) -> dict[str, dict[str, float]]:
    """Averages each measure over the pairs that are annotated or matched. A pair with no annotation has no recall."""
    pairs: dict[tuple[str, str], list[list[Chunk]]] = collections.defaultdict(lambda: [[], []])
    for side, chunks in enumerate((annotations, matches)):
        for chunk in chunks:
            pairs[chunk.reference, chunk.query][side].append(chunk)
    measures = {"files": _by_files, "bounding boxes": _by_boxes, "segment lengths": _by_lengths}
    means = {name: np.mean([measure(*sides) for sides in pairs.values()], axis=0) for name, measure in measures.items()}
    return {name: scores(float(one[0]), float(one[1]), PRECISION_WEIGHT) for name, one in means.items()}


def _by_files(annotations: Sequence[Chunk], matches: Sequence[Chunk]) -> tuple[float, float]:
    return float(bool(annotations and matches)), float(bool(annotations))


def _by_boxes(annotations: Sequence[Chunk], matches: Sequence[Chunk]) -> tuple[float, float]:
    """A side's figure is the share of its seconds that the other covers in the reference, times that in the query."""

    def covered(chunks: Sequence[Chunk], others: Sequence[Chunk], of_nothing: float) -> float:
        lengths = np.reshape([(len(chunk.in_reference), len(chunk.in_query)) for chunk in chunks], (-1, 2)).sum(axis=0)
        overlaps = np.reshape([_overlap(chunk, others) for chunk in chunks], (-1, 2)).sum(axis=0)
        return math.prod(share(part, whole - part, of_nothing) for part, whole in zip(overlaps, lengths, strict=True))

    return covered(annotations, matches, 0), covered(matches, annotations, 1)


def _by_lengths(annotations: Sequence[Chunk], matches: Sequence[Chunk]) -> tuple[float, float]:
    """Counts seconds of the reference. A match at the right time of the query may be a refrain, and is not false."""
    right = missed = wrong = 0
    for chunk in annotations:
        (in_reference, in_query), length = _overlap(chunk, matches), len(chunk.in_reference)
        right += min(in_reference, _toward(length, in_query * chunk.tempo))
        missed += max(length - in_reference, math.floor((len(chunk.in_query) - in_query) * chunk.tempo))
    for match in matches:
        length = len(match.in_reference)
        beside = [chunk for chunk in annotations if set(chunk.in_query) & set(match.in_query)]
        tempo = beside[-1].tempo if beside else length / len(match.in_query) if match.in_query else 1
        explained = _toward(length, tempo * len(_common(match.in_query, (chunk.in_query for chunk in beside))))
        surplus = length - max(_overlap(match, annotations)[0], explained)
        wrong += max(0, surplus, _toward(length, tempo * len(match.in_query)) - explained)
    return share(right, missed), share(right, wrong, of_nothing=1)


def _overlap(chunk: Chunk, others: Sequence[Chunk]) -> tuple[int, int]:
    """Counts a chunk's seconds in the reference and in the query that are covered by others which meet it in both."""
    met = [
        other
        for other in others
        if _common(chunk.in_reference, [other.in_reference]) and _common(chunk.in_query, [other.in_query])
    ]
    in_reference = _common(chunk.in_reference, (other.in_reference for other in met))
    return len(in_reference), len(_common(chunk.in_query, (other.in_query for other in met)))


def _common(seconds: range, others: Iterable[range]) -> set[int]:
    return set(seconds) & set().union(*others)


def _toward(target: int, seconds: float) -> int:
    return math.ceil(seconds) if seconds < target else math.floor(seconds)


def _whole(start: float, end: float) -> range:
    """An annotation holds every second that its chunk touches, and so does a match."""
    return range(math.floor(round(start, 1)), math.ceil(round(end, 1)))


def _annotation(row: dict[str, str]) -> Chunk:
    times, tempo = [int(row[name]) for name in COLUMNS[2:]], float(row.get("tempo") or 100) / 100
    return Chunk(row["reference_id"], row["query_id"], range(*times[:2]), range(*times[2:]), tempo)
