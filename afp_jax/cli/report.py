"""Usage: afp report [--min_seconds=S] [--format=text|jsonl|csv] [--html=FILE] LOG...

Adds up the logs of `afp monitor`, in JSON Lines or CSV: how often and how long each track played, by station and day.
A play belongs to the day on which it began. Outages, stalls and dead air get totals too.

Example:
  afp report --min_seconds=30 --html=plays.html plays.jsonl
"""

import csv
import itertools
import os
import sys
from pathlib import Path

from absl import flags

from afp_jax.cli import common, output
from afp_jax.errors import LogError
from afp_jax.station import timeline_page, totals
from afp_jax.text import clock, plain, safe_cell


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_float("min_seconds", 0, "A shorter play is not counted.", 0, flag_values=values)
    flags.DEFINE_enum("format", "text", ["text", "jsonl", "csv"], "A table for people, or for programs.", values)
    flags.DEFINE_string("html", None, "Also writes a page with each day's timeline to this file.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.need_arguments(arguments, "log")
    paths = {os.path.realpath(path): path for path in (Path(os.path.expanduser(one)) for one in arguments)}
    page = None if values.html is None else common.folder(values, "html")
    if page and os.path.realpath(page) in paths:
        raise flags.Error("--html names one of the logs, which it would overwrite")
    entries = [
        one for path in paths.values() for one in totals.read(path) if one.event or one.seconds >= values.min_seconds
    ]
    added = totals.add_up(entries)
    if values.format == "csv":
        cells = ([safe_cell(plain(cell)) if isinstance(cell, str) else cell for cell in total] for total in added)
        csv.writer(sys.stdout, lineterminator="\n").writerows([totals.Total._fields, *cells])
    elif values.format == "jsonl":
        for total in added:
            output.print_json(total._asdict())
    else:
        _print(added)
    if page:
        try:
            page.write_text(timeline_page.page(entries, added), "utf-8")
        except OSError as error:
            raise LogError(f"{page}: cannot be written: {error.strerror}") from error
    return 0


def _print(added: list[totals.Total]) -> None:
    for (station, day), own in itertools.groupby(added, lambda total: total[:2]):
        print(f"{plain(station)} {day}".rstrip())
        for total in own:
            print(f"{total.count:6,} x {clock(total.seconds):>10}  {plain(totals.label(total))}")
    print(f"{output.count(sum(total.count for total in added if not total.event), 'play')} in all.")
