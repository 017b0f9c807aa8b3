"""Finds the audio that tracks share, by looking each track's stored fingerprints up among the others'."""

import collections
import dataclasses
import heapq
from collections.abc import Iterable, Iterator

import numpy as np

from afp_jax.matching import align
from afp_jax.matching.confidence import probability
from afp_jax.matching.search import SURE_LOG_ODDS, Searcher
from afp_jax.methods.fingerprints import Fingerprints, select
from afp_jax.results import Duplicate
from afp_jax.store.places import first_place, hop_of, track_of

MIN_SECONDS = 5.0  # Of a shared span, by default. Shorter ones are mostly a sample or a chord in common.
STRETCH_SECONDS = 30.0  # Each such stretch of a track proposes its own partners, so a medley gets all its sources.
HITS = 96  # For a segment. Its own track takes the first of them, and many if it loops.
MAX_STARTS = 400  # For a stretch.
SMOOTH_SECONDS = 2.0  # A shorter difference does not end a span.
EDGE_SHARE = 0.65  # A span ends where the likeness falls to this share of what counts as the same audio.
EXCERPT_SECONDS = 10.0  # Of a span, searched for its confidence.

Span = tuple[int, int]  # The first and the last hop.


@dataclasses.dataclass(frozen=True)
class DuplicateSearch:
    searcher: Searcher
    min_seconds: float = MIN_SECONDS

    def __call__(self, tracks: Iterable[int]) -> Iterator[Duplicate]:
        """`tracks` are all of the catalogue's. A pair counts whichever of the two finds it."""
        catalogue = self.searcher.catalogue
        shifts: dict[int, set[tuple[int, int]]] = collections.defaultdict(set)
        for track in tracks:
            for start in self._propose(track):
                other, shift = track_of(start), hop_of(start)
                if catalogue.tracks[track].track < catalogue.tracks[other].track:
                    shifts[track].add((other, shift))
                else:
                    shifts[other].add((track, -shift))
        for track, partners in shifts.items():
            fingerprints = catalogue.fingerprints_of(track)
            for other in {other for other, _ in partners}:
                starts = sorted(first_place(other) + shift for partner, shift in partners if partner == other)
                yield from (self._describe(track, fingerprints, *found) for found in self._share(fingerprints, starts))

    def _propose(self, track: int) -> Iterator[int]:
        model, matcher = self.searcher.fingerprinter, self.searcher.matcher()
        asked: Fingerprints = self.searcher.catalogue.fingerprints_of(track)
        if model.scale:  # Segments that overlap would only repeat each other.
            asked = select(asked, slice(None, None, -(-model.scale.segment_hops // 2)))  # type: ignore[type-var]
        cuts = np.flatnonzero(np.diff(asked.hops // self._hops(STRETCH_SECONDS), prepend=-1, append=-1))
        for first, end in zip(cuts[:-1], cuts[1:], strict=True):  # noqa: RUF007
            _, starts, weights = matcher.survey(select(asked, slice(first, end)), HITS)  # type: ignore[type-var]
            elsewhere = (track_of(starts) != track) & (weights > 0)
            starts, voted_for = np.unique(starts[elsewhere], return_inverse=True)
            votes = np.bincount(voted_for, weights[elsewhere], len(starts))
            backed = votes >= matcher.least_votes
            yield from align.propose(starts[backed], votes[backed], MAX_STARTS).tolist()

    def _share(self, fingerprints: Fingerprints, starts: list[int]) -> Iterator[tuple[int, Span]]:
        """The best span first. A moment of either track is paired once, or repeated bars would pair every way."""
        matcher = self.searcher.matcher()
        followed = {start: matcher.follow(fingerprints, start) for start in starts}
        taken: list[tuple[int, Span]] = []
        queue = [(-np.inf, start) for start in starts]  # By each start's best span, which only shrinks.
        while queue:
            _, start = heapq.heappop(queue)
            worth, span = max(self._spans(start, *followed[start], taken), default=(0, None))
            if span is None:
                continue
            if not queue or worth >= -queue[0][0]:
                taken.append((start, span))
                yield start, span
            heapq.heappush(queue, (-worth, start))

    def _spans(
        self, start: int, hops: np.ndarray, fits: np.ndarray, taken: list[tuple[int, Span]]
    ) -> Iterator[tuple[float, Span]]:
        """Those along one alignment that are still free, each with the sum of its fits."""
        same_audio, least = self.searcher.matcher().same_audio, self._hops(self.min_seconds - self._reach)
        for earlier, (first, last) in taken:
            for shift in (0, earlier - start):
                fits = np.where((hops >= first + shift) & (hops <= last + shift), -1, fits)
        for rows in self._runs(hops, fits, EDGE_SHARE * same_audio):
            if hops[rows][-1] - hops[rows][0] >= least and fits[rows].mean() >= same_audio:
                yield float(fits[rows].sum()), (int(hops[rows][0]), int(hops[rows][-1]))

    def _runs(self, hops: np.ndarray, fits: np.ndarray, edge: float) -> Iterator[slice]:
        """Of rows that fit, on average over a moment. Silence in both tracks has no rows, and so ends nothing."""
        reach, sums = self._hops(SMOOTH_SECONDS / 2), np.concatenate([[0], np.cumsum(fits - edge)])
        is_high = sums[np.searchsorted(hops, hops + reach, "right")] > sums[np.searchsorted(hops, hops - reach)]
        rows = np.flatnonzero(is_high & (fits > edge))
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 2 * reach) + 1) if len(rows) else []:
            yield slice(run[0], run[-1] + 1)

    def _describe(self, track: int, fingerprints: Fingerprints, start: int, span: Span) -> Duplicate:
        catalogue, hop_seconds = self.searcher.catalogue, self.searcher.fingerprinter.hop_seconds
        ours, theirs = catalogue.tracks[track], catalogue.tracks[track_of(start)]
        shift = hop_of(start) * hop_seconds
        # A segment is alike once most of it is shared, so an edge lies a little within it.
        first, last = span[0] * hop_seconds + self._reach / 4, span[1] * hop_seconds + self._reach * 3 / 4
        # A span that reaches the first or the last sound of a track takes in the silence beyond.
        own, other = (
            np.subtract(catalogue.span(track), first_place(track)),
            np.subtract(catalogue.span(track_of(start)), start),
        )
        near = np.abs(np.array([own, other]) - span) <= self._hops(self._reach / 2)
        earliest, latest = (0.0, -shift), (ours.seconds, theirs.seconds - shift)
        first = max(*earliest, *([] if any(near[:, 0]) else [first]))
        last = min(*latest, *([] if any(near[:, 1]) else [last]))
        confidence = float(probability(self._log_odds(fingerprints, track_of(start), span)))
        return Duplicate(ours.track, theirs.track, first, last, first + shift, last + shift, confidence)

    def _log_odds(self, fingerprints: Fingerprints, other: int, span: Span) -> float:
        """Those of a search for the span. The track itself is the same audio, and so no rival."""
        first, end = np.searchsorted(fingerprints.hops, [span[0], span[1] + 1])
        size = (end - first) * self._hops(EXCERPT_SECONDS) // (span[1] + 1 - span[0])
        best = -np.inf
        for middle in (0.5, 0.2, 0.8)[: 3 if size < end - first else 1]:  # One excerpt may be a held note.
            at = first + int(middle * max(0, end - first - size))
            excerpt = select(fingerprints, slice(at, min(end, at + max(1, size))))  # type: ignore[type-var]
            for top in (4, 64, MAX_STARTS):
                if odds := [found.log_odds for found in self.searcher(excerpt, top) if found.track == other]:
                    best = max(best, *odds)
                    break
            if best >= SURE_LOG_ODDS:
                break
        return best

    @property
    def _reach(self) -> float:
        return self.searcher.fingerprinter.reach_seconds

    def _hops(self, seconds: float) -> int:
        return max(1, round(seconds / self.searcher.fingerprinter.hop_seconds))
