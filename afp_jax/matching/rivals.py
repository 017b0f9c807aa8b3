"""Judges between two spans of one sound, at the moments where their tracks differ."""

import functools

import numpy as np

from afp_jax.matching.findings import SURE_LOG_ODDS, Searcher
from afp_jax.matching.following import Span
from afp_jax.matching.likeness import change, likeness, steadiness
from afp_jax.matching.traces import Trace

# A lead is counted in deviations of chance. One under TIE tells nothing, and one over DECISIVE leaves no doubt.
TIE, DECISIVE = 1.0, 3.0
DEVIATION = 0.16  # Of the difference between a moment's fits to two unrelated tracks.
# Two copies of one recording are less alike when their hops miss each other: at the worst, by this share of what
# `same_audio` allows, and by less in music that changes slowly.
# Tracks differ where they are less alike than that by a margin.
PHASE_LOSS, MARGIN = 0.6, 0.04
WORST_PHASE = 0.35  # A miss of half a hop is measured as this or more.
SLIGHT = 0.1  # A smaller difference may come from the hops after all, and counts for less.
STEADY = 0.8  # A track that is this like itself from second to second explains nothing in particular.
EDGE_SECONDS = 0.5  # A span that ends this near the end of its track ends with it.


class Comparison:
    """Lays two spans side by side, at the `times` that either holds.

    Attributes:
      fits: A row for each span. Where one has not been followed, it fits as far as it is like the other.
      alike: The fit of one track to the other along the two lines.
    """

    def __init__(self, searcher: Searcher, one: Span, other: Span) -> None:
        self._searcher, self.spans = searcher, (one, other)
        self._same_audio, floor, self._reach = searcher.tracer.same_audio, one.hearing.floor, one.hearing.reach_seconds
        # The fingerprints across an edge hold other sound too, and an edge may be a little off.
        rim = 0.75 * self._reach
        inner = (span.trace.between(span.start + rim, span.end - rim) for span in self.spans)
        self.times = np.unique(np.concatenate([[one.core, other.core], *(trace.times for trace in inner)]).round(3))
        self.step = Trace(self.times, self.times).step
        middle = (max(one.start, other.start) + min(one.end, other.end)) / 2
        shift = other.line.position_at(middle) - one.line.position_at(middle)
        positions = one.line.position_at(self.times)
        self.alike, phase = likeness(searcher, one.track, positions, other.track, shift)
        worst = np.minimum(PHASE_LOSS * (1 - self._same_audio), change(searcher, one.track, positions) / 2)
        copies = 1 - min(phase / WORST_PHASE, 1) * worst
        self._difference = np.maximum(copies - MARGIN - self.alike, 0)
        fits = np.array([span.trace.at(self.times, floor) for span in self.spans])
        inferred = floor + (fits[::-1] - floor) * (1 - self._difference / (copies - MARGIN - floor)).clip(0)
        self.fits = np.where([self.times < span.seen_from + self._reach / 2 for span in self.spans], inferred, fits)

    @property
    def shares_audio(self) -> bool:
        """Whether the two tracks are much the same for most of the time that both are heard."""
        one, other = self.spans
        start, end = max(one.start, other.start), min(one.end, other.end)
        both = Trace(self.times, self.alike).between(start, end)
        least = min(2 * self._reach, *((span.end - span.start) / 2 for span in self.spans))
        return end - start >= least and both.mean > self._same_audio / 2

    def lead(self, among: np.ndarray | slice = slice(None)) -> float:
        """How much better the first span explains these of the `times` than the second. Each counts as it differs."""
        weights = self._weights[among]
        doubts = np.where(weights > 0, np.maximum(weights, SLIGHT), 0)
        variance = DEVIATION**2 * self._reach * self.step * (doubts**2 @ (1 - self.alike[among]))
        return float(weights @ (self.fits[0] - self.fits[1])[among] * self.step / variance**0.5) if variance else 0.0

    def winner(self, heard: tuple[float, float]) -> int:
        """0 or 1. A tie goes to the track that starts and ends where the match does, and then to the first name.

        The whole sound is `heard` between two times.
        """
        if abs(lead := self.lead()) > TIE:
            return int(lead < 0)
        # A short clip or a held note gives no clear lead. Unless the tracks are copies there, the closer one wins.
        ahead = float(np.mean(self.fits[0] - self.fits[1]))
        if self._difference.mean() > MARGIN and abs(ahead) > MARGIN:
            return int(ahead < 0)
        tracks = self._searcher.catalogue.tracks
        keys = [(-self._own_edges(span, heard), tracks[span.track].track) for span in self.spans]
        return int(keys[1] < keys[0])

    def losers_log_odds(self) -> float:
        """The most that are left to the loser. Only other content counts against it, and a poorer copy does not."""
        return SURE_LOG_ODDS - self.lead(self.alike < self._same_audio) ** 2 / 2 if self.shares_audio else np.inf

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        weights = self._difference.copy()
        for span, is_ahead in zip(self.spans, (self.fits[0] > self.fits[1], self.fits[1] > self.fits[0]), strict=True):
            rows = np.flatnonzero(is_ahead & (weights > 0))
            if len(rows):
                weights[rows] *= (
                    steadiness(self._searcher, span.track, span.line.position_at(self.times[rows])) < STEADY
                )
        return weights

    def _own_edges(self, span: Span, heard: tuple[float, float]) -> int:
        """How many of the match's two edges are those of this track, while the sound goes on beyond them."""
        edges = np.array([min(one.start for one in self.spans), max(one.end for one in self.spans)])
        inside = (span.line.position_at(edges) - self._searcher.sounding(span.track)) * [1, -1]
        return int(np.sum((inside < EDGE_SECONDS) & (np.abs(edges - heard) > EDGE_SECONDS)))
