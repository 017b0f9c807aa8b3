"""Writes the lines of `afp monitor`."""

import csv
import sys
import threading
from collections.abc import Sequence

from afp_jax.cli import output
from afp_jax.index.names import fold
from afp_jax.results import Gap, Play, fields
from afp_jax.text import plain, safe_cell

COLUMNS = ("query", "reference", "query_start", "query_end", "ref_start", "ref_end", "score")


class PlayLog:
    """Several threads may write. A table gets the columns of a clock and of gaps only if there can be any."""

    def __init__(self, kind: str, has_clock: bool, has_gaps: bool, track_fields: Sequence[str] = ()) -> None:
        self._kind, self._writing = kind, threading.Lock()
        columns = [*COLUMNS, *("station", "start_time", "end_time") * has_clock, *("event", "cause") * has_gaps]
        self._columns, self._fields, self._table = columns, track_fields, csv.writer(sys.stdout, lineterminator="\n")
        if kind == "csv":
            self._table.writerow([*columns, *(safe_cell(plain(name)) for name in track_fields)])

    def write(self, query: str, record: Play | Gap) -> None:
        with self._writing:
            if self._kind == "csv":
                cells, own = _cells(query, record), {fold(k): v for k, v in getattr(record, "fields", {}).items()}
                more = (safe_cell(plain(own.get(fold(name), ""))) for name in self._fields)
                self._table.writerow([*(cells.get(column, "") for column in self._columns), *more])
            elif self._kind == "jsonl":
                output.print_json(fields(record))
            else:
                print(_line(record))
            sys.stdout.flush()


def _cells(query: str, record: Play | Gap) -> dict[str, str]:
    texts = {"query": query, "reference": getattr(record, "track", ""), **fields(record)}
    cells = {key: safe_cell(plain(text)) for key, text in texts.items() if isinstance(text, str)}
    times = {"query_start": record.query_start, "query_end": record.query_end}
    if isinstance(record, Play):
        times |= {"ref_start": record.track_start, "ref_end": record.track_end}
        cells["score"] = f"{record.confidence:.4f}"
    return cells | {key: f"{seconds:.2f}" for key, seconds in times.items()}


def _line(record: Play | Gap) -> str:
    when = output.span(record.query_start, record.query_end)
    if record.start_time and record.end_time:
        when = f"{record.start_time[:10]} {record.start_time[11:19]} to {record.end_time[11:19]}"
    if isinstance(record, Gap):
        what = f"{record.event.replace('_', ' ')}: {plain(record.cause)}"
    else:
        part = output.span(record.track_start, record.track_end)
        what = f"{output.label(record)}, {part}{output.ratios(record)}, confidence {record.confidence:.2f}"
    return "  ".join(filter(None, [plain(record.station or ""), when, what]))
