"""Writes an index's fingerprints as plain arrays, a piece at a time."""

import contextlib
import csv
import dataclasses
import io
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from afp_jax.errors import StoreError
from afp_jax.machine import durable
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.records import Record
from afp_jax.store.snapshot import Snapshot
from afp_jax.text import counted, plain, safe_cell

PIECE_ROWS = 1 << 14
TRACK_COLUMNS = ("id", "track", "seconds", "title", "artist", "first_row", "rows")
FILES = ("vectors.npy", "codes.npy", "keys.npy", "track_ids.npy", "times.npy", "tracks.csv", "tracks.jsonl")


def write(snapshot: Snapshot, hop_seconds: float, folder: Path, progress: bool) -> int:
    """Writes the tracks in the order of their names, and gives the number of rows."""
    records = sorted(snapshot.records, key=lambda record: os.fsencode(record.track.track))
    layout, total = snapshot.layout, sum(record.rows for record in records)
    nothing = Rows(*(np.zeros(0, dtype) for dtype in layout.dtypes))
    forms, tables = _columns(layout, nothing, 0, hop_seconds), _tables(records)
    with _all_or_none(folder, [*tables, *forms]) as files:
        for name, text in tables.items():
            files[name].write(text.encode())
        for name, form in forms.items():
            header = np.lib.format.header_data_from_array_1_0(form) | {"shape": (total, *form.shape[1:])}
            np.lib.format.write_array_header_1_0(files[name], header)
        entries = dataclasses.replace(snapshot, records=records).entries()
        for number, (record, entry) in enumerate(counted(entries, "Exporting", "track", progress, len(records))):
            if isinstance(entry, StoreError):
                raise StoreError(f"{record.track.track}: cannot be exported ({entry}); index it again, or remove it")
            for first in range(0, entry.rows.size, PIECE_ROWS):
                for name, column in _columns(layout, entry.rows.cut(first, PIECE_ROWS), number, hop_seconds).items():
                    files[name].write(column.tobytes())
    return total


def _columns(layout: Layout, rows: Rows, track: int, hop_seconds: float) -> dict[str, np.ndarray]:
    """Gives what each file holds of some rows of one track."""
    columns = {"track_ids.npy": np.full(rows.size, track, np.int32), "times.npy": rows.hops * hop_seconds}
    if layout.bits:
        columns["codes.npy" if layout.dim else "keys.npy"] = rows.codes.astype(np.uint32)
    if layout.dim:
        columns["vectors.npy"] = layout.decode(rows.vectors).astype(np.float32, copy=False)
    return columns


def _tables(records: Sequence[Record]) -> dict[str, str]:
    """Lists the tracks twice. The CSV file is safe to open in a spreadsheet, and the JSON Lines are exact."""
    sheet, lines, first_row = io.StringIO(), [], 0
    writer = csv.writer(sheet)
    writer.writerow(TRACK_COLUMNS)
    for number, record in enumerate(records):
        track = record.track
        values = number, track.track, track.seconds, track.title, track.artist, first_row, record.rows
        writer.writerow(safe_cell(plain(value)) if isinstance(value, str) else value for value in values)
        lines.append(json.dumps(dict(zip(TRACK_COLUMNS, values, strict=True))) + "\n")
        first_row += record.rows
    # Without the byte-order mark, Excel misreads UTF-8.
    return {"tracks.csv": "\ufeff" + sheet.getvalue(), "tracks.jsonl": "".join(lines)}


@contextlib.contextmanager
def _all_or_none(folder: Path, names: Sequence[str]) -> Iterator[dict[str, BinaryIO]]:
    """Opens files that get their names only once all are whole. What a killed export has left is deleted."""
    partial = {name: folder / (name + durable.PARTIAL_SUFFIX) for name in FILES}
    try:
        if os.path.lexists(folder) and not (folder.is_dir() and set(folder.iterdir()) <= set(partial.values())):
            raise StoreError(f"{folder}: cannot export there, since it is not an empty folder")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with contextlib.ExitStack() as stack:
                yield {name: stack.enter_context(open(partial[name], "wb")) for name in names}
            for name in names:
                partial[name].replace(folder / name)
        finally:
            for path in partial.values():
                path.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"{folder}: cannot write the export: {error.strerror or error}") from error
