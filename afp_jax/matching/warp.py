"""Finds a clip that plays at another tempo or pitch, by undoing the change in the clip alone.

A fingerprint bears a wrong tempo far better than a wrong pitch. So only pitches are tried, each on a few segments. The
tempo is then the slope of the line along which the clip resembles the track.
"""

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from afp_jax.audio.unwarp import Warp, unwarp
from afp_jax.matching import lines
from afp_jax.matching.search import SURE_LOG_ODDS, Finding, Searcher
from afp_jax.methods.fingerprints import Fingerprints, Vectors
from afp_jax.store.places import first_place

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import VectorFingerprinter

MAX_RATIO = 1.27  # Of tempo and of pitch, either way.
PITCH_STEP = 1.016  # A pitch that is off by half of this still keeps most of the similarity.
PITCHES = PITCH_STEP ** np.arange(-14, 15)
SCOUT_SEGMENTS, SCOUT_HITS = 4, 12  # For each pitch, and for each of those.
LEADS = 3  # The best of the pitches, which get a look at the whole clip.
# Shorter segments than this tell less, and agree by chance more often. Twice as many of them scout, and an unsure
# search goes on to these further pitches.
SHORT_SEGMENT_SECONDS, MORE_LEADS = 0.6, 9
PIECE_SECONDS = 10.0  # The warp of a longer clip is taken from one piece of it.
MIN_SLOPE_SECONDS = 0.8  # Between the first and the last fingerprint. With less, the change is taken for one of speed.
# What cannot be told from them is reported as no change, or as a change of speed: a pitch within this share, and a
# tempo that drifts no further than this over the clip.
SAME_PITCH, DRIFT_SECONDS = 0.004, 0.02
MIN_GAIN = 0.01  # Of the score. In noise, some warp always fits a little better than none.
# Half of the chance of a false match goes to the plain search, and half to all the warps together.
PLAIN_TRIES, WARPED_TRIES = 2, 2 * len(PITCHES)


class _Lead(NamedTuple):
    height: float  # Compares leads of one stage only.
    warp: Warp
    place: int  # Where the clip starts.


@dataclasses.dataclass(frozen=True)
class WarpSearch:
    searcher: Searcher
    lookup: str | None = None
    aligner: str | None = None

    def __call__(self, samples: np.ndarray, plain: Fingerprints, top: int) -> list[Finding]:
        """Like `Searcher`, on the `samples` whose fingerprints are `plain`. All findings have the warp of the best."""
        best = self.searcher(plain, top, self.lookup, self.aligner, PLAIN_TRIES)
        if not len(self.searcher.catalogue) or not len(plain.hops):
            return best
        model = self.searcher.fingerprinter
        is_sure = bool(best) and best[0].log_odds >= SURE_LOG_ODDS
        length = min(len(samples), round(PIECE_SECONDS * model.rate))
        for first in np.linspace(0, len(samples) - length, math.ceil(len(samples) / length)).astype(int).tolist():
            piece = samples[first:][:length]
            if is_sure:
                place = first_place(best[0].track) + round(best[0].offset_hops + first / model.rate / model.hop_seconds)
                leads = [_Lead(0, Warp(), place)]
            else:
                leads = self._scout(piece)
            height = -np.inf
            for some in filter(None, (leads[:LEADS], leads[LEADS:])):
                lead = max(self._trace(piece, lead) for lead in some)
                if lead.height < height:
                    break
                height, warp = lead.height, self._tune(piece, lead)
                if warp != Warp():
                    found = self.searcher(
                        self._fingerprints(samples, warp), top, self.lookup, self.aligner, WARPED_TRIES
                    )
                    best = _better(best, [finding._replace(warp=warp) for finding in found])
                if best and best[0].log_odds >= SURE_LOG_ODDS and (not is_sure or best[0].warp != Warp()):
                    return best
        return best

    @property
    def _has_short_segments(self) -> bool:
        model = self.searcher.fingerprinter
        return model.scale is not None and model.reach_seconds < SHORT_SEGMENT_SECONDS

    def _scout(self, samples: np.ndarray) -> list[_Lead]:
        """The likeliest pitches, each with a place in its likeliest track."""
        leads = self._scout_vectors(samples) if self.searcher.fingerprinter.scale else self._scout_keys(samples)
        return sorted(leads, reverse=True)[: LEADS + MORE_LEADS * self._has_short_segments]

    def _scout_vectors(self, samples: np.ndarray) -> list[_Lead]:
        model = cast("VectorFingerprinter", self.searcher.fingerprinter)
        versions = [unwarp(samples, model.rate, Warp(pitch, pitch)) for pitch in PITCHES]
        owners, segments = model.sample(versions, SCOUT_SEGMENTS * (2 if self._has_short_segments else 1))
        if not len(owners):
            return []
        numbered = Vectors(np.arange(len(owners)), segments.vectors, segments.relaxed_codes)
        numbers, starts, weights = self.searcher.matcher(self.lookup, self.aligner).survey(numbered, SCOUT_HITS)
        places, leads = starts + numbers - segments.hops[numbers], []
        for owner, pitch in enumerate(PITCHES.tolist()):
            own = np.flatnonzero(owners[numbers] == owner)
            if len(own):
                # Each segment backs a place with its best hit that some tempo would put there.
                reach = 2 + (MAX_RATIO - 1) * np.abs(segments.hops[numbers[own]] - segments.hops[numbers[own], None])
                backing = np.where(np.abs(places[own] - places[own, None]) <= reach, weights[own], 0)
                firsts = np.flatnonzero(np.diff(numbers[own], prepend=-1))
                totals = np.maximum.reduceat(backing, firsts, axis=1).sum(axis=1)
                leads.append(_Lead(float(totals.max()), Warp(pitch, pitch), int(places[own[totals.argmax()]])))
        return leads

    def _scout_keys(self, samples: np.ndarray) -> list[_Lead]:
        """A key holds a time span too, so each kind of change takes searches of its own."""
        warps = [Warp(ratio, ratio) for ratio in PITCHES.tolist()]
        warps += [Warp(1, ratio) for ratio in PITCHES[3:-3].tolist()] + [
            Warp(ratio, 1) for ratio in PITCHES[::4].tolist()
        ]
        return [
            _Lead(found.log_odds, warp, first_place(found.track) + round(found.offset_hops))
            for warp in warps
            for found in self.searcher(self._fingerprints(samples, warp), 1, self.lookup, self.aligner)
        ]

    def _trace(self, samples: np.ndarray, lead: _Lead, stretch: bool = False) -> _Lead:
        """With the tempo and the place of the best line near the lead's."""
        model, (tempo, pitch) = self.searcher.fingerprinter, lead.warp
        if model.scale and not stretch:  # A segment bears the wrong tempo, and a stretch takes time.
            tempo = pitch
        clip = self._fingerprints(samples, Warp(tempo, pitch))
        if not len(clip.hops):
            return lead._replace(height=-np.inf)
        slack = 8 + int(clip.hops[-1]) // 2
        places = range(lead.place - slack, lead.place + int(clip.hops[-1]) + slack)
        hops, grid = self.searcher.matcher(self.lookup, self.aligner).grid(clip, places)
        has_slope = (hops[-1] - hops[0]) * model.hop_seconds >= MIN_SLOPE_SECONDS
        line = lines.fit(hops, grid, *((1 / MAX_RATIO / tempo, MAX_RATIO / tempo) if has_slope else (1, 1)))
        return _Lead(
            line.height, Warp(tempo * line.slope if has_slope else pitch, pitch), places[0] + round(line.first)
        )

    def _tune(self, samples: np.ndarray, lead: _Lead) -> Warp:
        """Climbs to the best pitch by half steps, and takes the top of the parabola there."""
        step = PITCH_STEP**0.5
        tried: dict[int, _Lead] = {}
        for _ in range(4):
            at = max(tried, key=lambda at: tried[at].height, default=0)
            for near in {at - 1, at, at + 1} - tried.keys():
                warp = Warp(lead.warp.tempo, lead.warp.pitch * step**near)
                tried[near] = self._trace(samples, lead._replace(warp=warp))
        below, here, above = (tried[near].height for near in (at - 1, at, at + 1))
        shift = np.clip((above - below) / (2 * (2 * here - below - above)), -1, 1) if 2 * here > below + above else 0
        tempo, pitch = tried[at].warp.tempo, lead.warp.pitch * step ** (at + float(np.nan_to_num(shift)))
        pitch = 1.0 if abs(pitch - 1) < SAME_PITCH else pitch
        model = self.searcher.fingerprinter
        if abs(tempo - pitch) > SAME_PITCH:  # Segments at the right tempo mark the line more sharply.
            tempo = self._trace(samples, tried[at]._replace(warp=Warp(tempo, pitch)), stretch=True).warp.tempo
        doubt = max(SAME_PITCH, DRIFT_SECONDS / max(MIN_SLOPE_SECONDS, len(samples) / model.rate - model.reach_seconds))
        usual = min(1.0, pitch, key=lambda ratio: abs(tempo - ratio))
        return Warp(usual if abs(tempo - usual) < doubt else tempo, pitch)

    def _fingerprints(self, samples: np.ndarray, warp: Warp) -> Fingerprints:
        return self.searcher.fingerprinter.unwarped(samples, warp)


def _better(known: list[Finding], warped: list[Finding]) -> list[Finding]:
    """Between tracks the odds decide. On one track the fit decides the warp, and the track has the better odds."""
    if not known or not warped or known[0].track != warped[0].track:
        return max(known, warped, key=lambda found: found[0].log_odds if found else -np.inf)
    first, *others = warped if warped[0].evidence.score > known[0].evidence.score + MIN_GAIN else known
    return [first._replace(log_odds=max(known[0].log_odds, warped[0].log_odds)), *others]
