"""A table of labelled clips, checked against the files on disk and the tracks of the indexes."""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from afp_jax.audio.inputs import files
from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.evaluation.journal import Journal
from afp_jax.evaluation.labels import times
from afp_jax.index import sheet
from afp_jax.index.names import AmbiguousError, Names, fold
from afp_jax.index.sheet import SheetError
from afp_jax.store.files.records import Track

COLUMNS = {
    "query": ("query", "clip", "file", "file name", "filename", "path"),
    "track": ("track", "song", "reference", "title"),
    "offset": ("offset", "start", "start time", "position", "time"),
    "seconds": ("seconds", "length", "duration"),
    "condition": ("condition", "group"),
}
NO_VALUE = {"", "-", "\u2013", "\u2014", "none", "null", "n/a", "#n/a", "na", "nan", "no match", "stranger"}
NO_CONDITION = "labelled"


def read(
    table: Path,
    journal: Journal,
    conditions: Sequence[str] = (),
    catalogues: Sequence[Names] = (),
    encoding: str | None = None,
) -> list[Clip]:
    """The clips of `conditions`, or all. A track is named as in the first catalogue, or without one as written."""
    texts, wanted = sheet.texts(table, encoding), set(map(_key, conditions))
    nearby = functools.cache(lambda: _files_under(table.parent))
    parse = functools.partial(sheet.parse, table, wanted=COLUMNS, required=("query", "track"))
    parsed = parse(
        sheet.settle(table, texts, lambda text: tuple(_clips(table, parse(text), wanted, catalogues, nearby)))
    )
    clips = _clips(table, parsed, wanted, catalogues, nearby)
    if missing := sorted(wanted - {_key(clip.condition) for clip in clips}):
        raise SheetError(f"{table}: has no clips of the condition {missing[0]!r}")
    if not clips:
        raise SheetError(f"{table}: has no clips under its header")
    journal.note(f"Clips: {len(clips):,}, labelled in {table}.")
    if parsed.ignored:
        journal.note(f"Columns that were not read: {', '.join(parsed.ignored)}.")
    return clips


def _clips(
    table: Path, parsed: sheet.Sheet, wanted: set[str], catalogues: Sequence[Names], nearby: Callable[[], Names]
) -> list[Clip]:
    cells = (row[name] for row in parsed.rows.values() for name in ("offset", "seconds"))
    mark, spellings = times.decimal_mark(cells, parsed.delimiter), dict[str, str]()
    clips: dict[tuple[Path, str], tuple[int, Clip]] = {}
    for line, row in parsed.rows.items():
        condition = spellings.setdefault(_key(row["condition"]), row["condition"] or NO_CONDITION)
        if wanted and _key(condition) not in wanted:
            continue
        try:
            track, query = _track(row["track"], catalogues), _file(table, row["query"], condition, nearby)
            longest = track.seconds if track else math.inf
            offset, seconds = _time(row, "offset", mark, longest) if track else None, _time(row, "seconds", mark)
        except (ValueError, AmbiguousError) as error:
            raise SheetError(f"{table}, line {line}: {error}") from None
        clip = Clip(query, condition, track.track if track else "", offset, seconds)
        first_line, first = clips.setdefault((query, condition), (line, clip))
        if first != clip:
            raise SheetError(f"{table}, line {line}: {row['query']!r} has another label on line {first_line}")
    return [clip for _, clip in clips.values()]


def _key(condition: str) -> str:
    return fold(condition).rstrip(".")


def _track(name: str, catalogues: Sequence[Names]) -> Track | None:
    track = catalogues[0].find(name) if catalogues and name else None
    if not track and name.casefold() in NO_VALUE:
        return None
    if catalogues and not (track and all(names.find(track.track) for names in catalogues)):
        where = "every index" if len(catalogues) > 1 else "the index"
        raise ValueError(f"the track {name!r} is not in {where}; for no track, leave the cell empty")
    return track or Track(name, math.inf)


def _file(table: Path, name: str, condition: str, nearby: Callable[[], Names]) -> Path:
    if not name:
        raise ValueError("names no clip")
    written = os.path.expanduser(name)
    for path in (table.parent / written, table.parent / table.stem / condition / written):
        if os.path.isfile(path):
            return path
    if not (found := nearby().find(name)):
        raise ValueError(f"the clip {name!r} is nowhere under {os.path.abspath(table.parent)}")
    return Path(found.track)


def _files_under(folder: Path) -> Names:
    return Names(Track(str(path), 0) for path in files.find_audio([folder], lambda path, error: None))


def _time(row: Mapping[str, str], column: str, mark: str | None, longest: float = math.inf) -> float | None:
    if row[column].casefold() in NO_VALUE:
        return None
    try:
        seconds = times.parse(row[column], mark, longest)
    except ValueError as error:
        raise ValueError(f"{column} {row[column]!r} {error}") from None
    if column == "seconds" and seconds <= 0:
        raise ValueError(f"seconds {row[column]!r} is not a clip's length")
    return seconds
