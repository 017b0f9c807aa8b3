"""Simulates stations with outages in one process, and counts the plays that are missed, split or mistimed.

The sound arrives a second at a time, on a simulated clock, so a day takes minutes. No network is used. Each station
plays MUSIC, which the index holds, and OTHER sound, which it does not. About once an hour it drops out or stalls, for
3 s to 20 min. A play that a gap of over 8 s cuts counts as two, and a part of under 5 s need not be found.
"""

import argparse
import collections
import datetime
import resource
from collections.abc import Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afp_jax import Gap, Index, Play
from afp_jax.audio.inputs import decode, files
from afp_jax.index.scope import WHOLE
from afp_jax.matching.calibration import MIN_CONFIDENCE
from afp_jax.matching.monitor import Monitor
from afp_jax.station.arrivals import Arrival
from afp_jax.station.following import Following, Source
from benchmarks.common.tables import print_header, print_row

MIDNIGHT, LEAST_SECONDS, BRIDGED_SECONDS, SLACK_SECONDS = 1_893_456_000, 5, 8, 1.0
COLUMNS = ("plays", "missed", "split", "mistimed by over 1 s", "false", "gaps", "gaps logged within 1 s")


class Span(NamedTuple):
    """Its times are seconds since midnight."""

    name: str
    start: float
    end: float


class Station:
    """Draws a programme and its gaps, and notes what could be heard."""

    def __init__(self, music: Sequence[Path], other: Sequence[Path], rate: int, hours: float, seed: int) -> None:
        self._music, self._other, self._rate, self._end = music, other, rate, round(3600 * hours)
        self._rng, self.heard = np.random.default_rng(seed), list[Span]()
        starts = 3600 * np.arange(hours) + self._rng.integers(100, 2300, int(np.ceil(hours)))
        lengths = np.exp(self._rng.uniform(np.log(3), np.log(1200), len(starts))).round()
        kinds = self._rng.choice(["the connection broke", "timed out"], len(starts))
        self.gaps = [Span(*one) for one in zip(kinds, starts, starts + lengths, strict=True) if one[2] < self._end]

    def arrivals(self) -> Iterator[Arrival]:
        for second, (name, samples) in zip(range(self._end), self._programme(), strict=False):
            if gap := next((one for one in self.gaps if one.start <= second < one.end), None):
                yield Arrival(MIDNIGHT + second + 1, fault=gap.name if second == gap.start else None)
                continue
            last = self.heard[-1] if self.heard else Span("", 0, 0)
            if last.name == name and second - last.end <= BRIDGED_SECONDS:
                self.heard[-1] = last._replace(end=second + 1)
            else:
                self.heard.append(Span(name, second, second + 1))
            yield Arrival(MIDNIGHT + second + 1, samples, is_live=True)

    def _programme(self) -> Iterator[tuple[str, np.ndarray]]:
        """Gives each second of sound, after its track's name if the index holds it."""
        while True:
            for number in self._rng.permutation(len(self._music)):
                between = [self._other[int(self._rng.integers(len(self._other)))]] * (self._rng.random() < 0.25)
                for path in (self._music[number], *between):
                    sound, name = decode.read(path, self._rate, print), "" if path in between else str(path)
                    for samples in sound[: len(sound) // self._rate * self._rate].reshape(-1, self._rate):
                        yield name, samples


def span_of(record: Play | Gap) -> Span:
    start, end = (
        datetime.datetime.fromisoformat(one or "").timestamp() for one in (record.start_time, record.end_time)
    )
    return Span(getattr(record, "track", ""), start - MIDNIGHT, end - MIDNIGHT)


def is_on_time(found: Span, true: Span) -> bool:
    return max(abs(found.start - true.start), abs(found.end - true.end)) <= SLACK_SECONDS


def score(station: Station, plays: Sequence[Span], gaps: Sequence[Span]) -> collections.Counter[str]:
    counts, explained = collections.Counter[str](), set[Span]()
    for true in (one for one in station.heard if one.name):
        own = [one for one in plays if one.name == true.name and one.start < true.end and one.end > true.start]
        explained.update(own)
        if true.end - true.start >= LEAST_SECONDS:
            fault = "missed" if not own else "split" if own[1:] else "" if is_on_time(own[0], true) else COLUMNS[3]
            counts.update(["plays", fault])
    counts["false"], counts["gaps"] = len(set(plays) - explained), len(station.gaps)
    counts[COLUMNS[-1]] = sum(any(is_on_time(one, true) for one in gaps) for true in station.gaps)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("music", type=Path, metavar="MUSIC")
    parser.add_argument("other", type=Path, nargs="+", metavar="OTHER")
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--stations", type=int, default=3)
    arguments = parser.parse_args()
    music, other = (
        [one.absolute() for one in files.find_audio(f, print)] for f in ([arguments.music], arguments.other)
    )
    searcher, peaks = Index.open(arguments.index)._searcher(WHOLE), dict[int, int]()
    rate = searcher.fingerprinter.rate

    def follow(seed: int) -> collections.Counter[str]:
        station, plays, gaps = Station(music, other, rate, arguments.hours, seed), list[Span](), list[Gap]()
        following = Following(Source(iter(()), start="now"), rate, lambda _: None, gaps.append)
        for play in following(station.arrivals(), lambda: Monitor(lambda: searcher, MIN_CONFIDENCE, warp=False)):
            plays.append(span_of(play))
            peaks.setdefault(int(plays[-1].end // 3600), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000)
        return score(station, plays, list(map(span_of, gaps)))

    print_header("station", *COLUMNS)
    with futures.ThreadPoolExecutor(arguments.stations) as pool:
        for seed, counts in enumerate(pool.map(follow, range(arguments.stations))):
            print_row(seed, *(counts[column] for column in COLUMNS))
    print("Peak MB at the start of each hour:", *peaks.values())


if __name__ == "__main__":
    main()
