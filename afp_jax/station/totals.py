"""Reads the logs that `afp monitor` writes, and adds up their plays."""

import collections
import csv
import datetime
import itertools
import json
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from afp_jax.errors import LogError
from afp_jax.text import credit, safe_cell

log = logging.getLogger("afp_jax")


class Entry(NamedTuple):
    """A play, or a gap if it has an `event`. Without a clock it has no day, and `start` is its time in the stream."""

    station: str
    day: str
    start: float  # These are seconds since the day's midnight.
    seconds: float
    track: str
    credit: str
    event: str


class Total(NamedTuple):
    """The plays of a track on one station and day, or its gaps of one kind."""

    station: str
    day: str
    track: str
    credit: str
    event: str
    count: int  # type: ignore[assignment]
    seconds: float


def read(path: Path) -> Iterator[Entry]:
    """Reads JSON Lines or CSV. A line that a crash has torn is left out, with a warning."""
    try:
        with path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
            first = file.readline()
            is_csv = "query_start" in next(csv.reader([first]), [])
            lines, count, skipped = itertools.chain([first], file), 0, []
            for number, row in enumerate(csv.DictReader(lines) if is_csv else lines, 1 + is_csv):
                try:
                    if isinstance(row, str) and not row.strip():
                        continue
                    fields: Mapping[str, Any] = (
                        {key: _uncell(row[key]) for key in row} if isinstance(row, dict) else json.loads(str(row))
                    )
                    if fields["query_start"] != "query_start":  # A log that was appended to repeats its header.
                        yield _entry(fields, path)
                        count += 1
                except (ValueError, KeyError, TypeError, AttributeError):
                    skipped.append(number)
    except (OSError, csv.Error) as error:
        raise LogError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if skipped and not count:
        raise LogError(f"{path}: is not a log of `afp monitor --format=jsonl` or `--format=csv`")
    if skipped:
        more = f", and so are {len(skipped) - 1:,} more" * (len(skipped) > 1)
        log.warning("%s, line %s: is no play or gap, so it is left out%s", path, skipped[0], more)


def add_up(entries: Iterable[Entry]) -> list[Total]:
    """Gives the totals by station and day, each with its most played track first and its gaps last."""
    groups = collections.defaultdict(list)
    for one in entries:
        groups[one.station, one.day, one.track, one.event].append(one)
    totals = (
        Total(station, day, track, own[-1].credit, event, len(own), round(sum(one.seconds for one in own), 2))
        for (station, day, track, event), own in groups.items()
    )
    return sorted(totals, key=lambda total: (total.station, total.day, total.event, -total.seconds, total.track))


def label(one: Entry | Total) -> str:
    return one.event.replace("_", " ") or (f"{one.credit} ({one.track})" if one.credit else one.track)


def _entry(fields: Mapping[str, Any], path: Path) -> Entry:
    start, event, day = float(fields["query_start"]), str(fields.get("event") or ""), ""
    if not 0 <= (seconds := float(fields["query_end"]) - start) < math.inf:
        raise ValueError("A length must be a number from 0 on.")
    if fields.get("start_time"):
        time = datetime.datetime.fromisoformat(fields["start_time"])
        day, start = (
            time.date().isoformat(),
            (time - time.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds(),
        )
    track = "" if event else str(fields.get("track") or fields["reference"])
    station = str(fields.get("station") or fields.get("query") or path.stem)
    return Entry(station, day, start, seconds, track, credit(fields.get("artist"), fields.get("title")), event)


def _uncell(text: str) -> str:
    return text[1:] if text.startswith("'") and safe_cell(text[1:]) == text else text
