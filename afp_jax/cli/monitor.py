"""Usage: afp monitor --index=DIR [--format=text|jsonl|csv] [--station=NAME]... [--start=TIME] [--warp] SOURCE...

Turns long recordings or live streams into plays: which track, from when to when, and which part of it. A SOURCE is a
file, a folder, a URL, or `-` for a pipe. Each play is written within 10 s of its end, and Ctrl-C writes those still
open. A URL is connected to again when it drops, and its plays carry the clock's time.

Example:
  afp monitor --index=music.afp --format=csv programme.mp3
  afp monitor --index=music.afp --format=jsonl --station=one https://radio.example/live
"""

import contextlib
import dataclasses
import datetime
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from pathlib import Path
from typing import Literal

from absl import flags

from afp_jax.audio.inputs import files
from afp_jax.cli import common, output
from afp_jax.cli.play_log import PlayLog
from afp_jax.errors import AudioError
from afp_jax.index import Searchable
from afp_jax.index.parts.api import Parts
from afp_jax.index.parts.monitor import MISSING_PART
from afp_jax.results import Gap, Play
from afp_jax.station import network
from afp_jax.station.following import GIVE_UP_SECONDS, STALL_SECONDS, Source
from afp_jax.text import clock, plain

log = logging.getLogger("afp_jax")

PIPE = "-"


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values, "csv")
    common.define_actor_flags(values)
    common.define_confidence_flag(values, "a play")
    common.define_warp_flag(values)
    common.define_stream_flag(values)
    common.define_scope_flags(values)
    flags.DEFINE_list("fields", [], "The tracks' fields that get a column with --format=csv.", flag_values=values)
    common.define_plot_flag(values, "the timeline")
    station_help = "A label for a source's lines. Repeat it for several sources, in their order."
    flags.DEFINE_multi_string("station", [], station_help, flag_values=values)
    values["station"].help = station_help
    start_help = "When a recording began, as in 2030-01-31T18:00+01:00, or `now` for a pipe that is live."
    flags.DEFINE_string("start", None, start_help, flag_values=values)
    flags.DEFINE_bool("join", False, "Take the files as one stream, in their order.", flag_values=values)
    flags.DEFINE_bool("gaps", None, "Also write outages, stalls and dead air. Only a URL does by default.", values)
    stall_help = "A source that sends nothing for so long has stalled, and its open plays are written."
    flags.DEFINE_float("stall_seconds", STALL_SECONDS, stall_help, flag_values=values)
    give_up_help = "A URL that has been down for so long is lost. With inf it never is."
    flags.DEFINE_float("give_up_seconds", GIVE_UP_SECONDS, give_up_help, flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.need_arguments(arguments, "recording or URL, or - for a pipe")
    plot, stop = common.plot_path(values), threading.Event()
    named = _sources(values, arguments, stop)
    if plot and len(named) > 1:
        raise flags.Error("--plot takes one source")
    index, is_url = common.open_catalogue(values), any(map(network.is_url, arguments))
    has_clock, has_gaps = (
        bool(is_url or values.start or named[0][1].station),
        is_url if values.gaps is None else values.gaps,
    )
    play_log, drawn = (
        PlayLog(values.format, has_clock, has_gaps or isinstance(index, Parts), values.fields),
        list[Play](),
    )

    def follow(name: str, source: Source) -> int:
        events = set()

        def on_gap(gap: Gap) -> None:
            events.add(gap.event)
            if has_gaps or gap.event == MISSING_PART:
                play_log.write(name, gap)

        try:
            for play in _plays(index, source, values, on_gap):
                play_log.write(name, play)
                drawn.extend([play] if plot else [])
            if source.start == "now" and not source.is_recording and not stop.is_set():
                raise AudioError(f"{name}: is live, and has ended")
        except AudioError as error:
            log.error("%s", error)
            return 1
        return int(MISSING_PART in events)

    with _interrupted_by_signals():
        try:
            status = _follow_all(follow, named, stop)
        except KeyboardInterrupt:
            status = common.INTERRUPTED
    if plot and (drawn or status != 1):
        from afp_jax.plots import figures, timeline

        figures.save(timeline.draw(drawn, "standard input" if arguments == [PIPE] else Path(named[0][0]).name), plot)
    return status


def _sources(values: flags.FlagValues, arguments: list[str], stop: threading.Event) -> list[tuple[str, Source]]:
    """Gives each source after the name that its lines call it."""
    streams: list[tuple[str, object]] = []
    for argument in arguments:
        if argument == PIPE:
            streams.append(("stdin", common.standard_input()))
        elif os.path.isdir(os.path.expanduser(argument)):
            found = files.find_audio([argument], lambda path, error: log.warning("%s", error))
            streams += [(str(path), path) for path in found]
        else:
            streams.append((network.shown(argument) if network.is_url(argument) else argument, argument))
    if not streams:
        raise AudioError(f"{arguments[0]}: holds no audio")
    if arguments.count(PIPE) > 1 or (values.join and any(one == PIPE or network.is_url(one) for one in arguments)):
        raise flags.Error("- may be named once, and --join takes only files")
    streams = [(streams[0][0], [stream for _, stream in streams])] if values.join else streams
    if values.station and len(values.station) != len(streams):
        raise flags.Error(f"give --station once for each source, of which there are {len(streams)}")
    if values.start not in (None, "now") and (len(streams) > 1 or network.is_url(arguments[0])):
        raise flags.Error("--start takes one recording, or several with --join")
    stations = values.station or [name if len(streams) > 1 else None for name, _ in streams]
    limits = values.stall_seconds, values.give_up_seconds
    return [
        (name, Source(stream, None, values.stream, _start(values.start), station, *limits, stop, values.channel))
        for (name, stream), station in zip(streams, stations, strict=True)
    ]


def _start(text: str | None) -> datetime.datetime | Literal["now"] | None:
    if text is None or text == "now":
        return "now" if text else None
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        raise flags.Error(f"--start must be `now` or a time such as 2030-01-31T18:00+01:00, not {text!r}") from None


def _plays(index: Searchable, source: Source, values: flags.FlagValues, on_gap: Callable[..., None]) -> Iterator[Play]:
    options = {field.name: getattr(source, field.name) for field in dataclasses.fields(source)}
    options |= common.scope_options(values)
    announce = None if source.is_recording else _announcer(source.station)
    return index.monitor(
        **options, min_confidence=values.min_confidence, warp=values.warp, on_playing=announce, on_gap=on_gap
    )


def _follow_all(follow: Callable[[str, Source], int], named: list[tuple[str, Source]], stop: threading.Event) -> int:
    """Recordings take turns. Each live source has a thread, unless it is the only source."""
    threaded = [one for one in named if len(named) > 1 and not one[1].is_recording]
    with futures.ThreadPoolExecutor(len(threaded) or 1) as pool:
        running = [pool.submit(follow, *one) for one in threaded]
        try:
            statuses = [follow(*one) for one in named if not threaded or one[1].is_recording]
            return max(statuses + [future.result() for future in futures.as_completed(running)])
        finally:
            stop.set()


@contextlib.contextmanager
def _interrupted_by_signals() -> Iterator[None]:
    """A service manager and a closed terminal then act like Ctrl-C. A signal that `nohup` ignores stays ignored."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {
        one: signal.signal(one, signal.default_int_handler)
        for one in numbers
        if signal.getsignal(one) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _announcer(station: str | None) -> Callable[[tuple[Play, ...]], None]:
    """Says on standard error what is playing, whenever that changes."""
    said: list[str] = []

    def announce(plays: tuple[Play, ...]) -> None:
        if said != (tracks := [play.track for play in plays]):
            said[:] = tracks
            now = "; ".join(f"{output.label(play)} at {clock(play.track_end)}" for play in plays)
            log.info("Now playing%s: %s", f" on {plain(station)}" if station else "", now or "nothing from the index")

    return announce
