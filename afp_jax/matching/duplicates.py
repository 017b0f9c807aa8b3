"""Searches a catalogue in itself. Each track's stored fingerprints are decoded like a long clip."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.matching import warps
from afp_jax.matching.calibration import probability
from afp_jax.matching.paths import Path
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, resolve
from afp_jax.matching.search import decode
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprints import Purpose
from afp_jax.results import Duplicate
from afp_jax.store.places import hop_of

MIN_SECONDS = 5.0  # This is the default length of the shortest span. A shorter one is mostly a sample or a chord.


class Shared(NamedTuple):
    """A span that two tracks share, as its start and end in each. Ours plays at `speed` times theirs."""

    ours: np.ndarray
    theirs: np.ndarray
    confidence: float
    speed: float = 1.0


@dataclasses.dataclass(frozen=True)
class DuplicateSearch:
    """Finds the spans of `min_seconds` or more that two tracks of a catalogue share.

    With `sound_of`, it finds copies at another speed too. That gives a track's samples, or None if they are lost.
    """

    searcher: Searcher
    min_seconds: float
    min_confidence: float
    sound_of: Callable[[int], np.ndarray | None] | None = None

    def __call__(self, tracks: Iterable[int]) -> Iterator[Duplicate]:
        """Takes all tracks. A whole copy is not searched for, since it shares what its original does."""
        copies: dict[int, dict[int, Shared]] = {}  # Each original has its copies, and is one of them.
        pairs: dict[tuple[int, int], list[Shared]] = {}
        copied: set[int] = set()
        for track in tracks:
            self.searcher.catalogue.require_readable()
            if track not in copied:
                whole = np.array([0, self._seconds(track)])
                copies[track] = {track: Shared(whole, whole, 1.0)}
                for other, spans in self._shared_at_any_speed(track).items():
                    if other not in copies and other not in copied and self._is_whole(track, other, spans[0]):
                        copies[track][other] = spans[0]
                        copied.add(other)
                    elif (other, track) not in pairs:
                        pairs[track, other] = spans
        for track, members in copies.items():
            for one, another in itertools.combinations(members.items(), 2):
                yield self._describe(one, another, members[track])
        for (track, other), spans in pairs.items():
            for one, another, span in itertools.product(copies[track].items(), copies.get(other, {}).items(), spans):
                yield self._describe(one, another, span)

    def _shared_at_any_speed(self, track: int) -> dict[int, list[Shared]]:
        """Gives the spans that a track shares with each other one, at the speed at which they share the most."""
        model, seconds = self.searcher.fingerprinter, self._seconds(track)
        stored = Query(model, 0.0, seconds, {Warp(): self.searcher.catalogue.fingerprints_of(track)})
        shared = dict(self._shared_with(track, stored, 1.0))
        if self.sound_of and (samples := self.sound_of(track)) is not None:
            for speed in warps.speeds_of_copies(self.searcher, samples, track):
                restored = model.unwarped(samples, Warp(speed, speed), Purpose.TRACK)
                for other, spans in self._shared_with(
                    track, Query(model, 0.0, seconds * speed, {Warp(): restored}), speed
                ):
                    # A speed must explain clearly more, or a chance second would make a plain copy a warped one.
                    if other not in shared or _length(spans) > _length(shared[other]) + 1:
                        shared[other] = spans
        return shared

    def _shared_with(self, track: int, query: Query, speed: float) -> Iterator[tuple[int, list[Shared]]]:
        """Gives the spans of each other track in a track's query, whose `speed` is undone. The longest are first."""
        searcher, catalogue, scale = self.searcher, self.searcher.catalogue, self.searcher.scale
        lookup = resolve(catalogue.layout, None, None)[0]
        least = 0.35 * scale.baseline + 0.65 * scale.same_audio

        def gains(frames: np.ndarray) -> np.ndarray:
            """Only the same audio counts here, and not a track that can be heard under other sound."""
            return 10 * (frames["weight"] > 0) * (frames["similarity"] - least) / (1 - scale.baseline)

        decoder = decode(searcher, query, Request(lookup, hopeless=0, without=track), gains=gains)
        paths = [path for path in decoder.paths(gap_seconds=2) if self._is_shared(path, decoder.frame_seconds)]
        paths.sort(key=lambda path: (path.track, -len(path.frames)))
        for other, own in itertools.groupby(paths, lambda path: path.track):
            spans: list[Shared] = []
            for span in (self._span(track, path, speed) for path in own):
                # A moment of either track is paired once, or repeated bars would pair every way.
                taken = sum(
                    max(0, min(span.theirs[1], one.theirs[1]) - max(span.theirs[0], one.theirs[0])) for one in spans
                )
                if np.ptp(span.ours) - taken >= self.min_seconds:
                    spans.append(span)
            if spans:
                yield other, spans

    def _is_shared(self, path: Path, frame_seconds: float) -> bool:
        """Says whether it is the same audio, and enough of it changes. A tone fits anywhere along itself."""
        if (
            path.evidence.similarity < self.searcher.scale.same_audio
            or probability(path.log_odds) < self.min_confidence
        ):
            return False
        weights, count = (
            path.frames["weight"],
            max(1, round(3 / frame_seconds)),
        )  # A line-up tone may have short breaks.
        is_changing = np.convolve(weights, np.ones(count) / count, "same") > 0.3 * weights.max()
        return bool(is_changing.sum() * frame_seconds >= min(self.min_seconds, MIN_SECONDS) / 2)

    def _span(self, track: int, path: Path, speed: float) -> Shared:
        """A span that reaches the first or the last sound of both tracks takes in the silence beyond it."""
        restored = np.array(path.edges(0, self._seconds(track) * speed))
        ours, theirs, reach = restored / speed, path.position_at(restored), self.searcher.fingerprinter.reach_seconds
        silences = []
        for number, edges in ((track, ours), (path.track, theirs)):
            sounding = hop_of(np.array(self.searcher.catalogue.span(number))) * self.searcher.fingerprinter.hop_seconds
            is_outer = np.abs(sounding + reach / 2 - edges) < 2 * reach
            silences.append(is_outer * np.abs(edges - [0, self._seconds(number)]))
        more = np.minimum(*silences) * [-1, 1]
        return Shared(ours + more, theirs + more, float(probability(path.log_odds)), speed)

    def _is_whole(self, track: int, other: int, span: Shared) -> bool:
        spare = max(self._seconds(track), self._seconds(other)) - min(np.ptp(span.ours), np.ptp(span.theirs))
        return span.speed == 1 and spare < 1

    def _describe(self, one: tuple[int, Shared], other: tuple[int, Shared], span: Shared) -> Duplicate:
        """Moves a span of two originals to a copy of each."""
        sides = []
        for (track, copy), edges in ((one, span.ours), (other, span.theirs)):
            start, end = (edges + (copy.theirs - copy.ours).mean()).clip(0, self._seconds(track)).tolist()
            sides.append((self.searcher.catalogue.tracks[track], start, end))
        ours, theirs = sorted(sides, key=lambda side: side[0].track)
        speed = 1 / span.speed if ours is sides[0] else span.speed
        confidence = min(span.confidence, one[1].confidence, other[1].confidence)
        fields = dict(ours[0].fields), dict(theirs[0].fields)
        return Duplicate(ours[0].track, theirs[0].track, *ours[1:], *theirs[1:], confidence, speed, *fields)

    def _seconds(self, track: int) -> float:
        return self.searcher.catalogue.tracks[track].seconds


def _length(spans: list[Shared]) -> float:
    return float(sum(np.ptp(span.ours) for span in spans))
