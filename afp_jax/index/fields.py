"""Gives tracks the user's own fields, from a table or a dict."""

import contextlib
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from afp_jax.errors import OptionError
from afp_jax.index import ingest, sheet
from afp_jax.index.names import AmbiguousError, Names
from afp_jax.results import Outcome
from afp_jax.store.files.records import Record
from afp_jax.store.folder import Folder
from afp_jax.store.writer import Writer, writing

# An archive's column "track" is often a number on an album, so a column of files wins.
COLUMNS = {"track": ("path", "file", "file name", "filename", "track", "reference", "song", "title")}

Fields = Mapping[str, object]


class Row(NamedTuple):
    """The fields for the track of one name, and where they were given."""

    place: str
    name: str
    fields: tuple[tuple[str, str], ...]


def as_text(fields: Fields) -> dict[str, str]:
    """Turns the values into text, and None into an empty one."""
    if not (isinstance(fields, Mapping) and all(isinstance(name, str) and name for name in fields)):
        raise OptionError(f"fields must be a dict whose keys are names, not {fields!r}")
    return {name: "" if value is None else str(value) for name, value in fields.items()}


def read(table: str | os.PathLike[str] | Mapping[str, Fields], encoding: str | None) -> Sequence[Row]:
    if isinstance(table, Mapping):
        return [Row("", os.fspath(name), tuple(as_text(fields).items())) for name, fields in table.items()]
    path = Path(os.path.expanduser(table))
    rows_of = functools.partial(_rows, path)
    return rows_of(sheet.settle(path, sheet.texts(path, encoding), rows_of))


def apply(folders: Sequence[Folder], rows: Sequence[Row]) -> list[Outcome]:
    """Sets the fields in one index, or in the parts of a catalogue. A name is sought among the tracks of all."""
    records, writers = dict[str, Record](), dict[str, Writer]()
    with contextlib.ExitStack() as stack:
        for folder in folders:
            writer = stack.enter_context(writing(folder))
            with folder.transaction() as db:
                for record in db.records():
                    records[record.track.track], writers[record.track.track] = record, writer
        return list(_apply(writers, records, rows))


def _apply(writers: Mapping[str, Writer], records: Mapping[str, Record], rows: Sequence[Row]) -> Iterator[Outcome]:
    """An empty value takes a field away. A row that names no track, or several, fails alone."""
    names, changed = Names(record.track for record in records.values()), dict[str, Record]()
    for place, name, fields in rows:
        try:
            track = names.find(name)
        except AmbiguousError as error:
            yield ingest.failure(name, f"{place}{error}")
            continue
        if not (track and records[track.track].intact):
            cause = "has a damaged record, which `afp repair` mends" if track else "is not a track of the index"
            yield ingest.failure(name, f"{place}{name!r} {cause}")
            continue
        record = changed.get(track.track, records[track.track])
        changed[track.track] = record.with_fields({k: v for k, v in (record.own_fields | dict(fields)).items() if v})
    for name, record in changed.items():
        if record != records[name]:
            writers[name].relabel(name, record)
        yield Outcome(name, "unchanged" if record == records[name] else "updated", record.track.seconds)


def _rows(path: Path, text: str) -> tuple[Row, ...]:
    parsed = sheet.parse(path, text, COLUMNS, required=["track"])
    if twice := [name for name in parsed.ignored if parsed.ignored.count(name) > 1]:
        raise sheet.SheetError(f"{path}: has two columns named {twice[0]}")
    return tuple(
        Row(f"{path}, line {line}: ", row["track"], tuple(zip(parsed.ignored, parsed.others[line], strict=True)))
        for line, row in parsed.rows.items()
    )
