"""One play of a track in a stream: the line that it lies on, and how far along the line it is heard."""

import dataclasses
from typing import NamedTuple

import numpy as np

from afp_jax.audio.unwarp import Warp
from afp_jax.matching.confidence import probability
from afp_jax.matching.search import Finding, Searcher, purpose_for
from afp_jax.methods.fingerprints import Fingerprints
from afp_jax.results import Play
from afp_jax.store.places import first_place

HEARD = 0.06  # A track goes on while its fit stays over this on average. Lower bears more speech, and overruns.
DRIFT_SECONDS = 0.04  # That a line may move from one window to the next, and a hop at least.


class Line(NamedTuple):
    """The stream's time `at` is the track's time `position`."""

    track: int
    warp: Warp
    at: float
    position: float

    def position_at(self, time: float) -> float:
        return self.position + (time - self.at) * self.warp.tempo


class Trace(NamedTuple):
    """How well a line fits, at some of the stream's times."""

    times: np.ndarray
    fits: np.ndarray

    def between(self, start: float, end: float) -> "Trace":
        within = (self.times >= start) & (self.times <= end)
        return Trace(self.times[within], self.fits[within])

    @property
    def mean(self) -> float:
        return float(self.fits.mean()) if len(self.fits) else 0.0

    def reversed(self) -> "Trace":
        return Trace(-self.times[::-1], self.fits[::-1])

    def heard_until(self, since: float, reach: float) -> float:
        """The time up to which the fit is worth having, from `since` on. `reach` is the length of a fingerprint."""
        gains = np.cumsum(self.fits[self.times > since] - HEARD)
        if not len(gains) or gains.max() <= 0:
            return since
        last = self.times[self.times > since][gains.argmax()]
        # A fingerprint that is half past the end has about half the fit.
        times, fits = self.between(last - reach, last)
        return max(since, float(times[fits >= fits.max() / 2][-1]))


class Window:
    """A stretch of the stream. It is fingerprinted at a warp when that is first asked for."""

    def __init__(self, searcher: Searcher, samples: np.ndarray, start: float) -> None:
        self.samples, self.start, self.end = samples, start, start + len(samples) / searcher.fingerprinter.rate
        self._searcher, self._model = searcher, searcher.fingerprinter
        self._fingerprints: dict[Warp, Fingerprints] = {}

    def fingerprints(self, warp: Warp) -> Fingerprints:
        if warp not in self._fingerprints:
            self._fingerprints[warp] = self._model.unwarped(
                self.samples, warp, purpose_for(self._searcher.catalogue.layout)
            )
        return self._fingerprints[warp]

    def line_of(self, finding: Finding) -> Line:
        return Line(finding.track, finding.warp, self.start, self._searcher.offset(finding))

    def follow(self, line: Line) -> tuple[Line, Trace]:
        """The best line within a drift of `line`, and its fit at the middle of each fingerprint."""
        clip, hop_seconds = self.fingerprints(line.warp), self._model.hop_seconds
        if not len(clip.hops):
            return line, Trace(np.zeros(0), np.zeros(0))
        expected, drift = line.position_at(self.start) / hop_seconds, max(1, round(DRIFT_SECONDS / hop_seconds))
        nearest_first = sorted(
            range(round(expected) - drift, round(expected) + drift + 1), key=lambda h: abs(h - expected)
        )
        followed = {hop: self._searcher.matcher().follow(clip, first_place(line.track) + hop) for hop in nearest_first}
        best = max(followed, key=lambda hop: np.maximum(followed[hop][1] - HEARD, 0).sum())
        hops, fits = followed[best]
        trace = Trace(self.start + (hops * hop_seconds + self._model.reach_seconds / 2) / line.warp.tempo, fits)
        if trace.mean > HEARD and abs(best - expected) > 0.5:
            line = line._replace(at=self.start, position=best * hop_seconds)
        return line, trace


@dataclasses.dataclass(eq=False)
class Following:
    """A play that has begun. Its `start` and `end` are the stream's times."""

    line: Line
    first_line: Line
    start: float
    end: float
    log_odds: float
    trace: Trace  # Of the last moments.
    windows: int = 0  # That it has been followed through.

    def advance(self, window: Window, reach: float) -> None:
        self.line, trace = window.follow(self.line)
        earlier = self.trace.between(self.end - reach, trace.times[0] - 1e-6 if len(trace.times) else np.inf)
        self.trace = Trace(*map(np.concatenate, zip(earlier, trace, strict=True)))
        self.end = self.trace.heard_until(self.end, reach)
        self.windows += 1

    def play(self, searcher: Searcher) -> Play:
        track, (tempo, pitch) = searcher.catalogue.tracks[self.line.track], self.line.warp
        first, last = self.first_line.position_at(self.start), self.line.position_at(self.end)
        first, last = (min(max(position, 0.0), track.seconds) for position in (first, last))
        confidence = float(probability(self.log_odds))
        return Play(track.track, self.start, self.end, first, last, confidence, tempo, pitch, track.title, track.artist)
