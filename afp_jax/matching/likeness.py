"""Compares the stored fingerprints of tracks with each other. All times are those of the first track."""

import dataclasses

import numpy as np
from jaxtyping import Float

from afp_jax.matching.findings import Searcher
from afp_jax.matching.traces import Trace
from afp_jax.store.places import first_place


@dataclasses.dataclass(frozen=True)
class Comparing:
    """Says how the fingerprints of two tracks are compared.

    Attributes:
      chunk_seconds: This much is compared at once. More takes more memory, and follows a drift less well.
      smooth_seconds: Fits are averaged over this long. A shorter difference between two tracks is lost.
      steady_seconds: A tone is like itself at all of these distances, and a beat at only one or two.
    """

    chunk_seconds: float = 120.0
    smooth_seconds: float = 0.5
    steady_seconds: tuple[float, ...] = (0.7, 1.1, 1.9)


COMPARING = Comparing()


def likeness(
    searcher: Searcher, track: int, times: Float[np.ndarray, " moments"], other: int, shift_seconds: float
) -> tuple[Float[np.ndarray, " moments"], float]:
    """The fit of `track` at each time to `other` a shift later, and the part of a hop by which their hops miss."""
    matcher, model = searcher.tracer, searcher.fingerprinter
    start, traces, phases = first_place(other) + round(shift_seconds / model.hop_seconds), [], [(0.0, 0.0)]
    first, last = (round((time - model.reach_seconds / 2) / model.hop_seconds) for time in (times.min(), times.max()))
    chunk = round(COMPARING.chunk_seconds / model.hop_seconds)
    for hop in range(max(0, first - 1), last + 2, chunk):
        stored = searcher.catalogue.fingerprints_of(track, range(hop, min(hop + chunk, last + 2)))
        if len(stored.hops):
            hops, fits, shift = matcher.follow(stored, start)
            if round(shift):  # The fits are truest from the nearest hop.
                hops, fits, shift = matcher.follow(stored, start + round(shift))
            traces.append(Trace(hops * model.hop_seconds + model.reach_seconds / 2, fits))
            phases.append((float(np.maximum(fits, 0).sum()), abs(shift - round(shift))))
    return Trace.join(traces).smoothed(COMPARING.smooth_seconds).at(times, matcher.floor), max(phases)[1]


def change(searcher: Searcher, track: int, times: Float[np.ndarray, " moments"]) -> Float[np.ndarray, " moments"]:
    """The fit that a track loses around each time if it is moved by one hop. Keys lose all of it."""
    model = searcher.fingerprinter
    if searcher.scale is None:
        return np.ones(len(times))
    places = first_place(track) + np.rint((times - model.reach_seconds / 2) / model.hop_seconds).astype(int)
    vectors = searcher.catalogue.vectors_at(places[:, None] + np.arange(-2, 3))
    return (1 - np.vecdot(vectors[:, 1:], vectors[:, :-1]).min(axis=1)) / (1 - searcher.scale.baseline)


def steadiness(searcher: Searcher, track: int, times: Float[np.ndarray, " moments"]) -> Float[np.ndarray, " moments"]:
    """The fit of a track at each time to what comes a little before or after it. It is about 1 for a tone or a hum."""
    sides = [
        [likeness(searcher, track, times, track, side * gap)[0] for side in (-1, 1)] for gap in COMPARING.steady_seconds
    ]
    return np.max(sides, axis=1).min(axis=0)
