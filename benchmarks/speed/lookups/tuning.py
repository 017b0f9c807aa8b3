"""Finds the least effort at which a lookup comes near `exact`, and times lookups in turns. Needs FAISS."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from afp_jax.audio.inputs import decode
from afp_jax.lookup.base import Hits, Lookup
from afp_jax.lookup.ivfpq import import_faiss
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.request import Request
from afp_jax.matching.searcher import Searcher
from afp_jax.matching.settings import Settings
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.fingerprints import Purpose
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from benchmarks.common import clips

TOLERANCE = 2  # Points of top1 under the exact lookup's.
TURNS = 5
EXACT_ROWS = 1 << 18  # So many rows are compared with all the clips at once.

Key = TypeVar("Key")


class Point(NamedTuple):
    """One pass over a condition's clips. A time is that of lookup and alignment for a clip, without the model."""

    top1: float
    milliseconds: float
    examined: float


class Trial:
    """An index, and the fingerprints of each condition's clips."""

    def __init__(self, index: Path, table: Path, conditions: Sequence[str]) -> None:
        folder = Folder(index)
        saved, self.catalogue = folder.model(), Snapshot.take(folder).catalogue()
        model, calibration = load(saved, index), Calibration.of(saved, index, of_vectors=True)
        self.settings = Settings()
        self._searcher = lambda: Searcher(self.catalogue, model, calibration, settings=self.settings)
        self.asked = {
            condition: [
                (clip.track, model(decode.read(clip.query, model.rate, print), purpose=Purpose.QUICK_CLIP))
                for clip in clips.read(table, [condition])
            ]
            for condition in conditions
        }

    def run(self, lookup: Lookup | None, condition: str) -> Point:
        """Without a lookup, it is the default search, which scans too."""
        searcher, (tracks, asked) = self._searcher(), zip(*self.asked[condition], strict=True)
        if lookup:
            searcher.lookups["hash"] = lookup
        request = Request("hash" if lookup else None, top=1)
        for clip in asked[: 1 if lookup else None]:  # This builds and compiles what is needed, off the clock.
            searcher.find(clip, searcher.scorer(clip), request)
        start = time.perf_counter()
        found = [searcher.find(clip, searcher.scorer(clip), request) for clip in asked]
        milliseconds = 1000 * (time.perf_counter() - start) / len(found)
        named = [Path(self.catalogue.tracks[one[0].track].track).name if one else None for one, *_ in found]
        top1 = 100 * np.mean([track == answer for track, answer in zip(tracks, named, strict=True)])
        return Point(float(top1), milliseconds, float(np.mean([one.examined for one in found])))

    def rising(
        self, at_effort: Callable[[int], Lookup], efforts: Iterable[int], condition: str, least_top1: float
    ) -> Iterator[tuple[int, Point]]:
        """Each effort in turn, up to the first that reaches `least_top1`."""
        for effort in efforts:
            yield effort, (point := self.run(at_effort(effort), condition))
            if point.top1 >= least_top1 - 1e-6:
                return

    def exact_top1(self, condition: str, folder: Path) -> float:
        """It takes minutes, so it is kept in `folder`."""
        path = folder / f"exact.{len(self.catalogue)}.{condition}.json"
        if not path.exists():
            path.write_text(json.dumps(self.flat(condition).top1))
        return float(json.loads(path.read_text()))

    def flat(self, condition: str) -> Point:
        """Gives each segment its true neighbours. All the clips share one pass, which the point's time leaves out."""
        questions = {}

        def note(vectors: np.ndarray, _: np.ndarray, count: int) -> Hits:
            questions[vectors.tobytes()] = vectors, count
            return Hits(np.zeros(0, int), np.zeros(0, int), np.zeros(0), 0)

        self.run(note, condition)  # type: ignore[arg-type]
        answers = dict(zip(questions, self._nearest(list(questions.values())), strict=True))
        return self.run(lambda vectors, *_: answers[vectors.tobytes()], condition)  # type: ignore[arg-type]

    def _nearest(self, questions: Sequence[tuple[np.ndarray, int]]) -> Iterator[Hits]:
        faiss, asked = import_faiss(), np.concatenate([vectors for vectors, _ in questions])
        most = max(count for _, count in questions)
        best = faiss.ResultHeap(len(asked), most, keep_max=True)
        for first in range(0, len(self.catalogue), EXACT_ROWS):
            stored = self.catalogue.vectors(np.arange(first, min(first + EXACT_ROWS, len(self.catalogue))))
            similarities, rows = faiss.knn(asked, stored, most, faiss.METRIC_INNER_PRODUCT)
            best.add_result(similarities, first + rows)
        best.finalize()
        first = 0
        for vectors, count in questions:
            rows, similarities = (column[first : first + len(vectors), :count].ravel() for column in (best.I, best.D))
            yield Hits(np.arange(len(vectors)).repeat(count), rows, similarities, len(vectors) * len(self.catalogue))
            first += len(vectors)


def in_turns(passes: Mapping[Key, Callable[[], Point]]) -> dict[Key, list[float]]:
    """The milliseconds of each pass in each of several turns, so that the machine's drift falls on all alike."""
    turns = [{key: one().milliseconds for key, one in passes.items()} for _ in range(TURNS)]
    return {key: [turn[key] for turn in turns] for key in passes}


def spread(values: Any) -> str:
    """The median, and the least and the greatest."""
    return f"{np.median(values):.2f} ({np.min(values):.2f} to {np.max(values):.2f})"
