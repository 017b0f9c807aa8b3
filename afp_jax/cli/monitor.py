"""Usage: afp monitor --index=DIR [--warp] [--stream=N] [--format=text|jsonl|csv] [--plot=FILE.png] FILE|-

Turns a long recording or a live stream into a timeline of plays: which track, from when to when, and which part of
it. `-` reads a pipe. Each play is written within 10 s of its end, and Ctrl-C writes those still open.

Example:
  afp monitor --index=music.afp --format=csv programme.mp3
  arecord -f cd | afp monitor --index=music.afp -
"""

import csv
import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from absl import flags

from afp_jax.cli import common, output
from afp_jax.errors import AudioError
from afp_jax.results import Play, fields
from afp_jax.text import clock, plain, safe_cell

log = logging.getLogger("afp_jax")

CSV_COLUMNS = ("query", "reference", "query_start", "query_end", "ref_start", "ref_end", "score")


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values, "csv")
    common.define_confidence_flag(values, "a play")
    common.define_warp_flag(values)
    common.define_stream_flag(values)
    common.define_plot_flag(values, "the timeline")


def run(values: flags.FlagValues, paths: list[str]) -> int:
    common.need_arguments(paths, "recording, or - for a pipe")
    common.refuse_arguments(paths[1:])
    (query,), plot = paths, common.plot_path(values)
    source = common.standard_input() if query == "-" else query
    announce = None if query != "-" and os.path.isfile(os.path.expanduser(query)) else _announcer()
    plays = common.open_index(values).monitor(
        source, min_confidence=values.min_confidence, warp=values.warp, on_playing=announce, audio_stream=values.stream
    )
    write, drawn, status = _writer(values.format, query), [], 0
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for play in plays:
            write(play)
            drawn += [play] if plot else []
    except KeyboardInterrupt:
        status = common.INTERRUPTED
    except AudioError as error:
        log.error("%s", error)
        status = 1
    finally:
        signal.signal(signal.SIGTERM, before)
    if plot and (drawn or status != 1):
        from afp_jax.plots import figures, timeline

        figures.save(timeline.draw(drawn, "standard input" if query == "-" else Path(query).name), plot)
    return status


def _writer(kind: str, query: str) -> Callable[[Play], None]:
    table = csv.writer(sys.stdout, lineterminator="\n")
    if kind == "csv":
        table.writerow(CSV_COLUMNS)

    def write(play: Play) -> None:
        if kind == "csv":
            times = (f"{time:.2f}" for time in (play.query_start, play.query_end, play.track_start, play.track_end))
            names = ("stdin" if query == "-" else query, play.track)
            table.writerow([*(safe_cell(plain(name)) for name in names), *times, f"{play.confidence:.4f}"])
        elif kind == "jsonl":
            output.print_json(fields(play))
        else:
            heard, part = output.span(play.query_start, play.query_end), output.span(play.track_start, play.track_end)
            print(f"{heard}  {output.label(play)}, {part}{output.ratios(play)}, confidence {play.confidence:.2f}")
        sys.stdout.flush()

    return write


def _announcer() -> Callable[[tuple[Play, ...]], None]:
    """Says on standard error what is playing, whenever that changes."""
    said: list[str] = []

    def announce(plays: tuple[Play, ...]) -> None:
        if said != (tracks := [play.track for play in plays]):
            said[:] = tracks
            now = "; ".join(f"{output.label(play)} at {clock(play.track_end)}" for play in plays)
            log.info("Now playing: %s", now or "nothing from the index")

    return announce
