"""Makes the offset of a match exact, from the waveforms."""

import dataclasses
import functools
import logging
from collections.abc import Callable

import numpy as np

from afp_jax.audio.inputs import decode
from afp_jax.audio.timing import alignment
from afp_jax.audio.timing.unwarp import Warp, unwarp
from afp_jax.errors import AudioError
from afp_jax.matching.query import Query
from afp_jax.results import Candidate

log = logging.getLogger("afp_jax")

MOST_SECONDS = 20.0  # So much of a match is compared. Over more, the clocks of two recorders would drift apart.
REACH_SECONDS = 0.5  # The fingerprints are off by less than this, even in an echoing room.

Excerpt = Callable[[float, float], np.ndarray]  # Gives a track's samples from a start on, for some seconds.


def refined(match: Candidate, query: Query) -> Candidate:
    """Reads the track's file. If that is gone, it warns, and the offset stays as it is."""
    rate, span = query.model.rate, (match.query_start, match.query_end)
    try:
        excerpt = functools.partial(decode.excerpt, match.track, rate)
        exact = exact_offset(query.samples, rate, span, match.offset, Warp(match.tempo, match.pitch), excerpt)
    except AudioError as error:
        log.warning("%s, so the offset is not refined", error)
        exact = None
    if exact is None:
        return dataclasses.replace(match, refined=False)
    offsets = tuple(offset + exact - match.offset for offset in match.offsets[1:])
    return dataclasses.replace(match, offset=exact, offsets=(exact, *offsets), refined=True)


def exact_offset(
    clip: np.ndarray, rate: int, span: tuple[float, float], offset: float, warp: Warp, excerpt: Excerpt
) -> float | None:
    """Gives the offset of a clip whose `span` matches a track, or None if the waveforms do not show it."""
    middle, half = sum(span) / 2, min(MOST_SECONDS, span[1] - span[0]) / 2
    first = max(0, round((middle - half) * rate))
    part = clip[first : round((middle + half) * rate)]
    if warp.tempo != warp.pitch or not len(part):  # Stretching a sound makes up its phases.
        return None
    part, skipped = unwarp(part, rate, warp), first / rate * warp.tempo
    start = round((offset + skipped - REACH_SECONDS) * rate) / rate
    lag = alignment.best_lag(part, excerpt(start, len(part) / rate + 2 * REACH_SECONDS))
    return None if lag is None else start + lag / rate - skipped
