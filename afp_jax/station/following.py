"""Monitors a source from start to end, and gives its plays and gaps their times and their station."""

import dataclasses
import datetime
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, TypeVar

import numpy as np

from afp_jax.audio.inputs import sources
from afp_jax.audio.inputs.streams import Choice
from afp_jax.errors import AudioError, OptionError
from afp_jax.matching.monitor import Monitor
from afp_jax.results import Gap, Play
from afp_jax.station import arrivals, network
from afp_jax.station.arrivals import Arrival
from afp_jax.station.dead_air import DeadAir
from afp_jax.station.timekeeping import Cut, Event, Hole, Sound, Timekeeper

Timed = TypeVar("Timed", Play, Gap)
STALL_SECONDS, GIVE_UP_SECONDS = 15.0, 3600.0


@dataclasses.dataclass(frozen=True)
class Source:
    """A stream and how to read it. `Index.monitor` describes each field."""

    stream: Any
    rate: int | None = None
    audio_stream: int | None = None
    start: datetime.datetime | Literal["now"] | None = None
    station: str | None = None
    stall_seconds: float = STALL_SECONDS
    give_up_seconds: float = GIVE_UP_SECONDS
    stop: threading.Event | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        _ = self._choice  # Making it checks it.
        if not (0 < self.stall_seconds < 1e6 and self.give_up_seconds >= 0):
            raise OptionError("stall_seconds must be a number above 0, and give_up_seconds 0 or more")
        if not (self.start in (None, "now") or isinstance(self.start, datetime.datetime)):
            raise OptionError(f"start must be a datetime or 'now', not {self.start!r}")

    @property
    def is_recording(self) -> bool:
        """Whether all of its sound is there from the start."""
        is_path = isinstance(self.stream, str | os.PathLike)
        return not self._may_stall and (
            is_path or self._is_list or isinstance(self.stream, bytes) or hasattr(self.stream, "shape")
        )

    def arrivals(self, rate: int) -> Iterable[Arrival]:
        if network.is_url(self.stream):
            return arrivals.ticking(lambda stop: self._connections(rate, stop), self.stop)
        if self._may_stall:
            return arrivals.ticking(lambda stop: self._chunks(rate, stop), self.stop)
        return itertools.takewhile(lambda _: not (self.stop and self.stop.is_set()), self._chunks(rate))

    @property
    def _choice(self) -> Choice:
        return Choice(self.audio_stream, self.channel)

    @property
    def _may_stall(self) -> bool:
        return network.is_url(self.stream) or sources.is_piped(self.stream)

    @property
    def _is_list(self) -> bool:
        return isinstance(self.stream, list | tuple) and all(isinstance(one, str | os.PathLike) for one in self.stream)

    def _chunks(self, rate: int, stop: threading.Event | None = None) -> Iterator[Arrival]:
        is_live = self.start == "now" and not self.is_recording
        for part in self.stream if self._is_list else [self.stream]:
            for chunk in sources.of_stream(part, self.rate, rate, self._choice, stop):
                yield Arrival(time.time(), chunk, is_live)

    def _connections(self, rate: int, stop: threading.Event) -> Iterator[Arrival]:
        def connect() -> Iterator[tuple[np.ndarray, bool]]:
            return network.sound(self.stream, rate, self._choice, self.stall_seconds, stop)

        return arrivals.reconnecting(connect, network.shown(self.stream), self.give_up_seconds, stop)


class Following:
    """One pass over a source. The sound between two cuts gets a monitor of its own."""

    def __init__(
        self,
        source: Source,
        rate: int,
        on_playing: Callable[[tuple[Play, ...]], object],
        on_gap: Callable[[Gap], object],
    ) -> None:
        self._source, self._rate, self._on_playing, self._on_gap = source, rate, on_playing, on_gap
        self._keeper, self._began = Timekeeper(rate, source.stall_seconds), time.time()

    def __call__(self, arrivals: Iterable[Arrival], monitor: Callable[[], Monitor]) -> Iterator[Play]:
        events = self._keeper(arrivals)
        for event in events:
            if isinstance(event, Hole):
                self._tell([event])
            elif isinstance(event, Sound):
                yield from self._until_cut(event, events, monitor())

    def _until_cut(self, first: Sound, events: Iterator[Event], monitor: Monitor) -> Iterator[Play]:
        dead_air, was_cut = DeadAir(self._rate, first.start), False

        def chunks() -> Iterator[np.ndarray]:
            nonlocal was_cut
            try:
                for event in itertools.chain([first], events):
                    if isinstance(event, Cut):
                        was_cut = True
                        break
                    self._tell([event] if isinstance(event, Hole) else dead_air(event))
                    yield from [event.samples] if isinstance(event, Sound) else []
            except (KeyboardInterrupt, AudioError):
                self._tell(dead_air.close())
                raise
            self._tell(dead_air.close())

        def placed(record: Timed) -> Timed:
            start, end = record.query_start + first.start, record.query_end + first.start
            return self._stamped(dataclasses.replace(record, query_start=start, query_end=end))

        for record in monitor(chunks(), lambda plays: self._on_playing(tuple(map(placed, plays)))):
            if isinstance(record, Gap):
                self._on_gap(placed(record))
            else:
                yield placed(record)
        if was_cut:
            self._on_playing(())

    def _tell(self, holes: Iterable[Hole]) -> None:
        for hole in holes:
            self._on_gap(self._stamped(Gap(*hole)))

    def _stamped(self, record: Timed) -> Timed:
        start, end = map(self._time, (record.query_start, record.query_end))
        return dataclasses.replace(record, station=self._source.station, start_time=start, end_time=end)

    def _time(self, seconds: float) -> str | None:
        start = self._source.start
        if isinstance(start, datetime.datetime):
            clock, zone = start.timestamp() + seconds, start.tzinfo
        elif start or network.is_url(self._source.stream):
            clock, zone = self._keeper.clock_at(seconds) or self._began + seconds, None
        else:
            return None
        return datetime.datetime.fromtimestamp(clock, datetime.UTC).astimezone(zone).isoformat(timespec="milliseconds")
