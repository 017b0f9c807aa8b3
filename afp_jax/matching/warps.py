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

from afp_jax.audio.timing.unwarp import Warp, unwarp
from afp_jax.matching import line_fit
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, resolve
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprints import Purpose, select
from afp_jax.store.places import track_of

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import VectorFingerprinter

PITCH_STEP = 1.016  # A pitch that is off by half of this keeps most of its similarity.
PITCHES = PITCH_STEP ** np.arange(-27, 27)
NEAR, FAR = PITCHES[13:42].tolist(), [*PITCHES[:13].tolist(), *PITCHES[42:].tolist()]  # Near is from 0.8 to 1.25.
COPIED = PITCHES[23:32].tolist()  # A turntable or a film transfer is off by no more than these 7 %.
FINE = (1.011 ** np.arange(-39, 39)).tolist()  # The default model resolves pitch more finely, and needs this grid.
MAX_RATIO = 1.55  # This is the greatest change of tempo, either way.
SAME_RATIO = 0.004  # Two ratios that differ by less count as equal.


class Lead(NamedTuple):
    """A warp, and the place at which the query starts. The `height` compares only the leads of one stage."""

    height: float
    warp: Warp
    place: int


def tries(warp: Warp) -> float:
    """Gives the factor by which a find's odds fall, which is one over the prior chance of its warp.

    Half of all queries are unchanged. Equal shares of the rest have another speed, tempo or pitch, or two ratios that
    are unrelated. A small change is likelier than a large one.

    >>> [round(tries(Warp(*ratios))) for ratios in [(1, 1), (1.04, 1.04), (1.4, 1), (0.7, 1.2)]]
    [2, 196, 1425, 103884]
    """
    usual_change, (tempo, pitch) = 0.15, np.log(warp)
    of_tempo, of_pitch = 2 * usual_change / math.log(PITCH_STEP) * np.exp(np.abs([tempo, pitch]) / usual_change)
    is_one_change = min(abs(tempo), abs(pitch), abs(tempo - pitch)) < 0.01
    return 2 if warp == Warp() else 8 * float(max(of_tempo, of_pitch) if is_one_change else of_tempo * of_pitch)


def propose(searcher: Searcher, query: Query, request: Request, leads: list[Lead] | None) -> Iterator[Warp]:
    """Gives ever better warps, from these leads or else from ever wider scouting. The caller may stop."""
    if not (len(searcher.catalogue) and len(query.fingerprints(Warp()).hops)):
        return
    height = -math.inf
    for found in filter(None, [leads] if leads else _scout(searcher, query, request)):
        lead = max(_trace(searcher, query, lead) for lead in found)
        if lead.height > height:
            height = lead.height
            yield _tune(searcher, query, lead)


def speeds(searcher: Searcher, query: Query, lead: Lead) -> list[Warp]:
    """Gives a better speed than the lead's, if there is one nearby."""
    pitch = _best_pitch(searcher, query, lead)[0]
    return [Warp(pitch, pitch)] * (abs(pitch - lead.warp.pitch) >= SAME_RATIO)


def speeds_of_copies(searcher: Searcher, samples: np.ndarray, track: int) -> list[float]:
    """Gives a track's speeds over those of other tracks that may hold its audio, from a sample of its windows."""
    model, window_seconds, apart_seconds = searcher.fingerprinter, 8, 30
    request, found = (
        Request(resolve(searcher.catalogue.layout, None, None)[0], hopeless=0, without=track),
        list[float](),
    )
    for part in np.array_split(samples, math.ceil(len(samples) / model.rate / apart_seconds)):
        window = part[max(0, len(part) - window_seconds * model.rate) // 2 :][: window_seconds * model.rate]
        query, leads = Query(model, 0.0, len(window) / model.rate, {}, window, Purpose.TRACK), dict[int, list[Lead]]()
        for warp in map(Warp, COPIED, COPIED):
            if len((fingerprints := query.fingerprints(warp)).hops):
                for finding in searcher.find(fingerprints, searcher.scorer(fingerprints), request).findings:
                    leads.setdefault(finding.track, []).append(Lead(finding.log_odds, warp, finding.starts[0]))
        for lead in (lead for lead in map(max, leads.values()) if lead.height > 0):
            speed = _best_pitch(searcher, query, lead)[0]
            found += [speed] * all(abs(speed - other) >= SAME_RATIO for other in [1, *found])
    return found


def _scout(searcher: Searcher, query: Query, request: Request) -> Iterator[list[Lead]]:
    """Gives rounds of the likeliest pitches, each with a place in its likeliest track. A later round costs more."""
    model, best = searcher.fingerprinter, 3
    if not model.scale:  # A key holds a time span too, so each kind of change takes searches of its own.
        for ratios in NEAR, FAR:
            tried = [*map(Warp, ratios, ratios), *(Warp(1, one) for one in ratios[3:-3]), *map(Warp, ratios[::4])]
            leads = [
                Lead(finding.log_odds, warp, finding.starts[0])
                for warp in tried
                for finding in searcher(model.unwarped(query.samples, warp), 1, request.lookup, request.aligner)
            ]
            yield heapq.nlargest(best, leads)
        return
    restored = functools.cache(lambda pitch: unwarp(query.samples, model.rate, Warp(pitch, pitch)))
    rounds = [(NEAR, 4, best), (FAR, 4, best)]
    if model.reach_seconds < 0.6:
        # Short segments agree by chance more often, so more of them scout, and one round follows many pitches.
        slight, near, far = FINE[31:48], FINE[19:60], FINE[:19] + FINE[60:]
        rounds = [(slight, 8, best), (sorted({*near} - {*slight}), 8, best), (near, 16, len(NEAR)), (far, 16, best)]
    for pitches, segments, count in rounds:
        yield heapq.nlargest(count, _agreeing(searcher, request, {one: restored(one) for one in pitches}, segments))


def _agreeing(searcher: Searcher, request: Request, sounds: dict[float, np.ndarray], count: int) -> Iterator[Lead]:
    """Looks up `count` segments at each pitch, and gives the place that their hits agree on best."""
    owners, segments = cast("VectorFingerprinter", searcher.fingerprinter).sample(list(sounds.values()), count)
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
    weights[track_of(places) == request.without] = 0
    order = np.argsort(numbers, kind="stable")
    for owner, pitch in enumerate(sounds):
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
    slack = 8 + int((MAX_RATIO - 1) * hops[-1])
    places = range(lead.place - slack, lead.place + int(hops[-1]) + slack)
    has_slope = (hops[-1] - hops[0]) * model.hop_seconds >= 0.8  # With less, the change is taken for one of speed.
    slopes = (1 / MAX_RATIO / min(tempo, 1), MAX_RATIO / max(tempo, 1)) if has_slope else (1, 1)
    line = line_fit.fit(hops, scorer.grid(places), *slopes)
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
    if abs(nearest.warp.tempo - pitch) > SAME_RATIO:  # Segments at the right tempo mark the line more sharply.
        nearest = _trace(searcher, query, nearest._replace(warp=Warp(nearest.warp.tempo, pitch)), stretch=True)
    model, tempo = searcher.fingerprinter, nearest.warp.tempo
    hops = max(0.8, query.end - query.start - model.reach_seconds) / model.hop_seconds
    doubt = max(SAME_RATIO, line_fit.doubt_hops(nearest.height, hops) / hops)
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
