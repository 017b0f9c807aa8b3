"""Turns the outcomes of clips into rates, differences and verdicts, by rules that are the same for every paper.

A claim holds if the interval of our lead lies above zero and reaches half of the paper's, which counts as 2 points
where the paper gives none. Otherwise the baseline may be at the ceiling, and leave no room for that lead. An interval
under half of the lead is not reproduced at this scale, or does not hold if the trial is faithful and as large as the
paper's. Anything else is too small a trial to say, and so is one of under 200 clips or whose control has failed.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from afp_jax.evaluation.scoring.rows import Rate

# Columns with a value for each clip. "track" names the track that it was cut from, and "seed" the run that judged it.
Outcomes = dict[str, np.ndarray]

HOLDS, FAILS, OPEN = "holds", "does not hold", "too small a trial to say"
NOT_REPRODUCED, CEILING = "not reproduced at this scale", "baseline at the ceiling"
LEAST_CLIPS = 200
UNSTATED_MARGIN = 2.0  # These points stand in for a lead of which a paper gives no figure.
DRAWS = 2000


class Estimate(NamedTuple):
    """A figure and its 95 % interval."""

    value: float
    low: float
    high: float
    clips: int

    def __str__(self) -> str:
        return f"{self.value:.1f} ({self.low:.1f} to {self.high:.1f})"


def pooled(parts: Iterable[Outcomes]) -> Outcomes:
    parts = list(parts)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def chosen(outcomes: Outcomes, is_chosen: np.ndarray) -> Outcomes:
    return {name: column[is_chosen] for name, column in outcomes.items()}


def resampled(outcomes: Outcomes, figure: Callable[[np.ndarray], float]) -> Estimate:
    """The bootstrap of a `figure` of the clips' weights. It draws whole tracks and whole seeds, which fail together."""
    rng, weights = np.random.default_rng(0), np.ones((DRAWS, len(outcomes["track"])), np.float32)
    for column in ("track", "seed"):
        names, of_clip = np.unique(outcomes[column], return_inverse=True)
        weights *= rng.multinomial(len(names), np.full(len(names), 1 / len(names)), DRAWS)[:, of_clip]
    low, high = np.percentile([figure(draw) for draw in weights if draw.any()], [2.5, 97.5])
    return Estimate(figure(np.ones(weights.shape[1])), float(low), float(high), weights.shape[1])


def mean(outcomes: Outcomes, values: np.ndarray) -> Estimate:
    """Gives the mean of a value that each clip has."""
    return resampled(outcomes, lambda weights: float(np.average(values, weights=weights)))


def rate(outcomes: Outcomes, column: str = "hit") -> Estimate:
    """Gives a rate in percent. The interval spans Wilson's too, since the bootstrap's has no width at 0 or 100."""
    hits = outcomes[column]
    drawn, wilson = mean(outcomes, 100 * hits), Rate.of(round(hits.sum()), len(hits))
    return drawn._replace(low=min(drawn.low, wilson.low), high=max(drawn.high, wilson.high))


def lead(first: Sequence[Outcomes], second: Sequence[Outcomes], column: str = "hit") -> Estimate:
    """The points by which some systems' mean rate lies above that of others, on the same clips."""
    if not all(np.array_equal(first[0]["track"], one["track"]) for one in (*first, *second)):
        raise ValueError("the systems were not given the same clips")
    above, below = (np.mean([one[column] for one in side], axis=0) for side in (first, second))
    return mean(max(*first, *second, key=lambda one: np.ptp(one["seed"])), 100 * (above - below))


def exceeds(ours: Estimate, theirs: float, nothing: float = 0.0) -> str:
    """The verdict on a claim that a figure lies above `nothing`, where the paper found `theirs`.

    It holds if ours surely lies above, unless ours surely is under half of the paper's margin.

    >>> [exceeds(Estimate(0, low, high, 200), theirs=10) for low, high in [(1, 9), (1, 4), (-3, 6)]]
    ['holds', 'does not hold', 'too small a trial to say']
    """
    if ours.clips < LEAST_CLIPS:
        return OPEN
    return FAILS if ours.high < (nothing + theirs) / 2 else HOLDS if ours.low > nothing else OPEN


def within(ours: Estimate, least: float, most: float) -> str:
    """The verdict on a claim that a figure lies in a range.

    >>> [within(Estimate(0, low, high, 200), -2, 2) for low, high in [(-1, 1), (3, 5), (1, 3)]]
    ['holds', 'does not hold', 'too small a trial to say']
    """
    if ours.clips < LEAST_CLIPS:
        return OPEN
    return HOLDS if least <= ours.low and ours.high <= most else FAILS if ours.low > most or ours.high < least else OPEN
