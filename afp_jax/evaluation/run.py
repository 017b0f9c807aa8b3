"""`evaluate`: picks the clips, searches every index for each, and gathers the report."""

import collections
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from afp_jax.errors import OptionError
from afp_jax.evaluation.clips import sources
from afp_jax.evaluation.clips.conditions import Condition, expand
from afp_jax.evaluation.clips.cutting import Clip, Cutter
from afp_jax.evaluation.clips.scene import Scene
from afp_jax.evaluation.journal import Journal
from afp_jax.evaluation.labels import reading
from afp_jax.evaluation.reporting.report import Report
from afp_jax.evaluation.scoring import trials
from afp_jax.evaluation.scoring.profiles import profile
from afp_jax.evaluation.scoring.rows import summarize
from afp_jax.evaluation.scoring.trials import Subject
from afp_jax.index import Index, PathLike
from afp_jax.matching.calibration import MIN_CONFIDENCE
from afp_jax.text import counted


def evaluate(
    indexes: Index | Iterable[Index] | Mapping[str, Index],
    *,
    music: PathLike | Iterable[PathLike] | None = None,
    strangers: PathLike | Iterable[PathLike] | None = None,
    conditions: str | Iterable[str] | None = None,
    clips: int = 100,
    stranger_clips: int | None = None,
    seed: int = 0,
    noise: PathLike | None = None,
    rooms: PathLike | None = None,
    mics: PathLike | None = None,
    labelled: PathLike | None = None,
    encoding: str | None = None,
    lookup: str | None = None,
    aligner: str | None = None,
    min_confidence: float = MIN_CONFIDENCE,
    warp: bool = False,
    progress: bool = False,
) -> Report:
    """Measures one or more indexes on the same clips. A clip that is too short for a method is a miss.

    Args:
      indexes: The indexes to measure. Each is labelled by its folder's name, or by its key in a mapping.
      music: Files or folders of indexed tracks to cut clips from. By default they are the indexes' own files.
      strangers: Files or folders of music that is in no index. By default it is synthetic tunes and noise.
      conditions: Names such as "venue-2s", or the name of a protocol. The default is the protocol "standard". With
        `labelled`, they choose the clips to keep.
      clips: The number of clips of indexed tracks for each condition.
      stranger_clips: The number of out-of-catalogue clips for each condition. The default is half of `clips`.
      seed: The same seed gives the same clips.
      noise: A folder of recorded noise. By default the noise is synthetic.
      rooms: A folder of rooms' impulse responses. By default they are synthetic.
      mics: A folder of microphones' impulse responses. By default they are synthetic.
      labelled: A CSV file of clips and their right answers. They are scored in place of cut clips.
      encoding: The encoding of that file, where it cannot be told from its bytes.
      lookup: The lookup of `Index.search`.
      aligner: The aligner of `Index.search`.
      min_confidence: The least confidence that makes a match.
      warp: Whether searches also try other speeds, tempos and pitches.
      progress: Whether to show a bar on a terminal.

    Returns:
      A report with a row for each index and condition. A single file that cannot be read goes to its `errors`.

    Raises:
      AfpError: An option, a folder or the table cannot be used.
    """
    stranger_clips = -(-clips // 2) if stranger_clips is None else stranger_clips
    if clips < 1 or stranger_clips < 0 or seed < 0:
        raise OptionError("clips must be 1 or more, and stranger_clips and seed 0 or more")
    options = {"lookup": lookup, "aligner": aligner, "min_confidence": min_confidence, "warp": warp}
    subjects = [Subject(label, index, options) for label, index in _by_label(indexes).items()]
    names, journal = [conditions] if isinstance(conditions, str) else list(conditions or []), Journal()
    if labelled is not None:
        if any(folder is not None for folder in (music, strangers, noise, rooms, mics)):
            raise OptionError("labelled clips are scored as they are, without music, strangers, noise, rooms or mics")
        given = reading.read(_path(labelled), journal, names, [subject.names for subject in subjects], encoding)
        by_track = sorted(given, key=lambda clip: clip.track)  # So that each is decoded once.
        shown = counted(by_track, "Evaluating", "clip", progress)
        order = [clip.condition for clip in given]
        return measure(subjects, shown, order, journal, {"labelled": os.fspath(labelled), **options})
    chosen = expand(names or ["standard"])
    cutter = Cutter(Scene(journal, *(_path(one) if one else None for one in (noise, rooms, mics))), journal, seed)
    total, made = _cut(subjects, cutter, chosen, _paths(music), clips, _paths(strangers), stranger_clips)
    shown = counted(made, "Evaluating", "clip", progress, total)
    return measure(subjects, shown, [condition.name for condition in chosen], journal, {"seed": seed, **options})


def measure(
    subjects: Sequence[Subject],
    clips: Iterable[Clip],
    conditions: Iterable[str],
    journal: Journal,
    settings: Mapping[str, Any],
) -> Report:
    """Searches every index for every clip. The report's rows follow the order of `conditions`."""
    profiles, done = [profile(subject) for subject in subjects], list(trials.run(subjects, clips, journal))
    for one in profiles:
        if one.info.calibration == "default":
            journal.note(f"{one.index} has the default confidence, which was not fitted to its model.")
    groups = collections.defaultdict(list)
    for trial in done:
        groups[trial.index, trial.condition].append(trial)
    rows = [
        summarize(one.index, condition, groups[one.index, condition], one.bytes_per_second)
        for condition in dict.fromkeys(conditions)
        for one in profiles
    ]
    return Report(tuple(rows), tuple(journal.notes), tuple(journal.errors), settings, tuple(profiles), tuple(done))


def _cut(
    subjects: Sequence[Subject],
    cutter: Cutter,
    conditions: Sequence[Condition],
    music: list[Path] | None,
    clips: int,
    strangers: list[Path] | None,
    stranger_clips: int,
) -> tuple[int, Iterator[Clip]]:
    catalogues, parts = [subject.names for subject in subjects], []
    with_music = [condition for condition in conditions if not condition.is_out_of_catalogue]
    if len(with_music) < len(conditions) and not stranger_clips:
        raise OptionError("an out-of-catalogue condition needs stranger_clips of 1 or more")
    if with_music:
        parts.append(cutter.cut(sources.known(catalogues, music, cutter.journal), with_music, clips, known=True))
    if stranger_clips:
        seconds = max(6 + one.seconds * max(one.speed) * max(one.tempo) for one in conditions)
        others = sources.strangers(catalogues, strangers, max(20, seconds), cutter.journal)
        parts.append(cutter.cut(others, conditions, stranger_clips, known=False))
    return len(with_music) * clips + len(conditions) * stranger_clips, itertools.chain(*parts)


def _by_label(indexes: Index | Iterable[Index] | Mapping[str, Index]) -> dict[str, Index]:
    if isinstance(indexes, Mapping):
        named = {str(label): index for label, index in indexes.items()}
    else:
        several = [indexes] if isinstance(indexes, Index) else list(indexes)
        if not all(isinstance(index, Index) for index in several):
            raise OptionError("indexes must be Index objects: open a folder with Index.open")
        are_distinct = len({index.path.name for index in several}) == len({index.path for index in several})
        named = {index.path.name if are_distinct else str(index.path): index for index in several}
    if not named:
        raise OptionError("name at least one index")
    return named


def _path(path: PathLike) -> Path:
    return Path(os.path.expanduser(path))


def _paths(paths: PathLike | Iterable[PathLike] | None) -> list[Path] | None:
    if paths is None:
        return None
    return [_path(paths)] if isinstance(paths, str | os.PathLike) else [_path(path) for path in paths]
