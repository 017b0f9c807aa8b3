"""Searches for clips, and judges each answer."""

import dataclasses
import functools
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from afp_jax.errors import AudioError, OptionError, TooShortError
from afp_jax.evaluation.clips import waveforms
from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.evaluation.clips.scene import RATE
from afp_jax.evaluation.journal import Journal
from afp_jax.index import Index
from afp_jax.index.names import Names
from afp_jax.results import Candidate, Result


class Subject:
    """An index under a label, with the options of its searches."""

    def __init__(self, label: str, index: Index, options: Mapping[str, Any]) -> None:
        self.label, self.index, self._options = label, index, options
        self.names, self.info = Names(index.tracks()), index.info()
        if not self.info.tracks:
            raise AudioError(f"{index.path}: holds no tracks")

    @functools.cached_property
    def _rate(self) -> int:
        from afp_jax.loading.model import load_model  # Importing this package must not import JAX.

        return load_model(self.index.path).rate

    def search(self, clip: Clip) -> Result:
        try:
            if clip.samples is not None:
                return self.index.search(clip.samples, rate=RATE, top=1, **self._options)
            if clip.seconds is None:
                return self.index.search(clip.query, top=1, **self._options)
            samples = waveforms.read(clip.query, 0, round(clip.seconds * self._rate), self._rate)
            return self.index.search(samples, rate=self._rate, top=1, **self._options)
        except OptionError as error:
            raise OptionError(f"{self.label}: {error}") from None


@dataclasses.dataclass(frozen=True)
class Trial:
    """The outcome of one search.

    `found` is its first candidate; the costs are None if the clip was too short or unreadable.
    """

    index: str
    condition: str
    query: str
    track: str
    offset: float | None
    found: str = ""
    found_offset: float | None = None
    confidence: float | None = None
    matched: bool = False
    top1: bool = False
    placed: bool | None = None  # None if the true offset is not known.
    examined: int | None = None
    milliseconds: float | None = None


def run(subjects: Sequence[Subject], clips: Iterable[Clip], journal: Journal) -> Iterator[Trial]:
    """Searches every index for every clip. A clip that cannot be searched is a miss."""
    warm = set()
    for clip in clips:
        for subject in subjects:
            miss = Trial(subject.label, clip.condition, str(clip.query), clip.track, clip.offset)
            miss = dataclasses.replace(miss, placed=False if clip.track and clip.offset is not None else None)
            try:
                if (key := (subject.label, round(clip.seconds or 0))) not in warm:
                    subject.search(clip)  # Compiles the model for this length and builds the lookup, off the clock.
                    warm.add(key)
                started = time.perf_counter()
                result = subject.search(clip)
                milliseconds = 1000 * (time.perf_counter() - started)
            except TooShortError:
                journal.note(f"Some clips are too short for {subject.label}, and count as misses.")
                yield miss
            except AudioError as error:
                journal.error(error)
                yield miss
            else:
                searched = dataclasses.replace(miss, examined=result.examined, milliseconds=milliseconds)
                yield _judged(searched, subject, clip, result, journal) if result.candidates else searched


def _judged(trial: Trial, subject: Subject, clip: Clip, result: Result, journal: Journal) -> Trial:
    best, true = result.candidates[0], subject.names.find(clip.track) if clip.track else None
    top1 = true is not None and best.track == true.track
    return dataclasses.replace(
        trial,
        found=best.track,
        found_offset=best.offset,
        confidence=best.confidence,
        matched=result.match is not None,
        top1=top1,
        placed=_is_placed(clip, best, journal) if top1 else trial.placed,
    )


def _is_placed(clip: Clip, best: Candidate, journal: Journal) -> bool | None:
    if clip.offset is None:
        return None
    if abs(best.offset - clip.offset) <= waveforms.PLACING.tolerance_seconds:
        return True
    if not os.path.isfile(clip.track):
        journal.note("Some tracks are not on disk, so a clip that is placed at a repeat in one counts as misplaced.")
        return False
    try:
        seconds = clip.seconds or len(waveforms.opening(clip.query)) / RATE
        return waveforms.repeats(Path(clip.track), clip.offset, best.offset, seconds)
    except AudioError as error:
        journal.error(error)
        return False
