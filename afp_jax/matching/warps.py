"""Proposes the tempo and the pitch at which a query may hold a track. The change is undone in the query alone.

A fingerprint bears a wrong tempo far better than a wrong pitch. So only pitches are tried, each on a few segments. The
tempo is then the slope of the line along which the query resembles the track.
"""

import functools
import heapq
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from afp_jax.audio.unwarp import Warp, unwarp
from afp_jax.matching import ridge
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprints import select

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import VectorFingerprinter

PITCH_STEP = 1.016  # A pitch that is off by half of this keeps most of its similarity.
PITCHES = PITCH_STEP ** np.arange(-14, 15)
MAX_RATIO = 1.27  # This is the greatest change of tempo, either way.
SAME_RATIO = 0.004  # Two ratios that differ by less count as equal.


class Lead(NamedTuple):
    """A warp, and the place at which the query starts. The `height` compares only the leads of one stage."""

    height: float
    warp: Warp
    place: int


def propose(searcher: Searcher, query: Query, request: Request, leads: list[Lead] | None) -> Iterator[Warp]:
    """Gives ever better warps, from these leads or else from ever wider scouting. The caller may stop."""
    if not (len(searcher.catalogue) and len(query.fingerprints(Warp()).hops)):
        return
    height = -math.inf
    for found in filter(None, [leads] if leads else _scout(searcher, query, request)):
        lead = max(_trace(searcher, query, lead) for lead in found)
        if lead.height <= height:
            return
        height = lead.height
        yield _tune(searcher, query, lead)


def speeds(searcher: Searcher, query: Query, lead: Lead) -> list[Warp]:
    """Gives a better speed than the lead's, if there is one nearby."""
    pitch = _best_pitch(searcher, query, lead)[0]
    return [Warp(pitch, pitch)] * (abs(pitch - lead.warp.pitch) >= SAME_RATIO)


def _scout(searcher: Searcher, query: Query, request: Request) -> Iterator[list[Lead]]:
    """Gives rounds of the likeliest pitches, each with a place in its likeliest track. A later round costs more."""
    model, ratios, best = searcher.fingerprinter, PITCHES.tolist(), 3
    if not model.scale:  # A key holds a time span too, so each kind of change takes searches of its own.
        tried = [*map(Warp, ratios, ratios), *(Warp(1, one) for one in ratios[3:-3]), *map(Warp, ratios[::4])]
        leads = [
            Lead(finding.log_odds, warp, finding.starts[0])
            for warp in tried
            for finding in searcher(model.unwarped(query.samples, warp), 1, request.lookup, request.aligner)
        ]
        yield heapq.nlargest(best, leads)
        return
    sounds = [unwarp(query.samples, model.rate, Warp(pitch, pitch)) for pitch in ratios]
    # Short segments agree by chance more often, so more of them scout, and a second round follows every pitch.
    for segments, count in [(8, best), (16, len(ratios))] if model.reach_seconds < 0.6 else [(4, best)]:
        yield heapq.nlargest(count, _agreeing(searcher, request, sounds, segments))


def _agreeing(searcher: Searcher, request: Request, sounds: list[np.ndarray], count: int) -> Iterator[Lead]:
    """Looks up `count` segments at each pitch, and gives the place that their hits agree on best."""
    owners, segments = cast("VectorFingerprinter", searcher.fingerprinter).sample(sounds, count)
    catalogue, baseline, found = searcher.catalogue, searcher.scale.baseline, []
    at_once = 55  # This many segments share the effort that a lookup gives to one query.
    for first in range(0, len(owners), at_once):
        some = select(segments._replace(hops=np.arange(len(owners))), slice(first, first + at_once))
        probes, numbers = (
            catalogue.layout.bundling.probes(some, False) if catalogue.layout.bundling else (some, some.hops)
        )
        hits = searcher.lookup(request.lookup)(probes.vectors, probes.relaxed_codes, 12)
        places = catalogue.places_of(hits.rows) + (numbers - probes.hops - segments.hops[numbers])[hits.segments]
        found.append((numbers[hits.segments], places, np.maximum(hits.similarities - baseline, 0) ** 3))
    if not found:
        return
    numbers, places, weights = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(numbers, kind="stable")
    for owner, pitch in enumerate(PITCHES.tolist()):
        if len(own := order[owners[numbers[order]] == owner]):
            # Each segment backs a place with its best hit that some tempo would put there.
            hops = segments.hops[numbers[own]]
            reach = 2 + (MAX_RATIO - 1) * np.abs(hops - hops[:, None])
            backing = np.where(np.abs(places[own] - places[own, None]) <= reach, weights[own], 0)
            totals = np.maximum.reduceat(backing, np.flatnonzero(np.diff(numbers[own], prepend=-1)), axis=1).sum(axis=1)
            yield Lead(float(totals.max()), Warp(pitch, pitch), int(places[own[totals.argmax()]]))


def _trace(searcher: Searcher, query: Query, lead: Lead, stretch: bool = False) -> Lead:
    """Moves a lead to the tempo and the place of the best line near it."""
    model, (tempo, pitch) = searcher.fingerprinter, lead.warp
    if model.scale and not stretch:  # A segment bears the wrong tempo, and a stretch takes time.
        tempo = pitch
    fingerprints = model.unwarped(query.samples, Warp(tempo, pitch))
    if not len(fingerprints.hops):
        return lead._replace(height=-math.inf)
    scorer = searcher.scorer(fingerprints)
    hops = np.rint(scorer.hops).astype(int)
    slack = 8 + int(hops[-1]) // 2
    places = range(lead.place - slack, lead.place + int(hops[-1]) + slack)
    has_slope = (hops[-1] - hops[0]) * model.hop_seconds >= 0.8  # With less, the change is taken for one of speed.
    line = ridge.fit(hops, scorer.grid(places), *((1 / MAX_RATIO / tempo, MAX_RATIO / tempo) if has_slope else (1, 1)))
    return Lead(line.height, Warp(tempo * line.slope if has_slope else pitch, pitch), places[0] + round(line.first))


def _best_pitch(searcher: Searcher, query: Query, lead: Lead) -> tuple[float, Lead]:
    """Climbs from a lead's pitch by half steps, and gives the best pitch and the lead that was nearest to it."""
    step, (tempo, pitch) = PITCH_STEP**0.5, lead.warp

    @functools.cache
    def tried(steps: int) -> Lead:
        return _trace(searcher, query, lead._replace(warp=Warp(tempo, pitch * step**steps)))

    peak = climb(lambda steps: tried(steps).height)
    best = pitch * step**peak
    return 1.0 if abs(best - 1) < SAME_RATIO else best, tried(round(peak))


def _tune(searcher: Searcher, query: Query, lead: Lead) -> Warp:
    """Finds the best pitch near a lead's, and the tempo there."""
    pitch, nearest = _best_pitch(searcher, query, lead)
    tempo = nearest.warp.tempo
    if abs(tempo - pitch) > SAME_RATIO:  # Segments at the right tempo mark the line more sharply.
        tempo = _trace(searcher, query, nearest._replace(warp=Warp(tempo, pitch)), stretch=True).warp.tempo
    # A tempo that drifts by less than 20 ms over the query is taken for the usual one.
    doubt = max(SAME_RATIO, 0.02 / max(0.8, query.end - query.start - searcher.fingerprinter.reach_seconds))
    usual = min(1.0, pitch, key=lambda ratio: abs(tempo - ratio))
    return Warp(usual if abs(tempo - usual) < doubt else tempo, pitch)


def climb(height: Callable[[int], float], max_steps: int = 5) -> float:
    """Climbs from 0 by whole steps, and returns the top of the parabola through the best and its two neighbours.

    >>> round(climb(lambda steps: -((steps - 2.3) ** 2)), 2)
    2.3
    """
    heights: dict[int, float] = {}
    for _ in range(max_steps):
        at = max(heights, key=heights.__getitem__, default=0)
        heights |= {near: height(near) for near in (at, at - 1, at + 1) if near not in heights}
    below, here, above = (heights[near] for near in (at - 1, at, at + 1))
    curvature = 2 * here - below - above
    return at + (min(max((above - below) / (2 * curvature), -1), 1) if 0 < curvature < math.inf else 0)
