"""The points of the report's curves."""

import collections
import re
from collections.abc import Sequence

import numpy as np

from afp_jax.evaluation.scoring.rows import Rate, Row, rate
from afp_jax.evaluation.scoring.trials import Trial

# The number in a condition's name that a series varies. Labelled clips that are named alike get curves too.
SNR = re.compile(r"(?:(?<=noise)|(?<=white))[-+]?\d+(?:\.\d+)?(?=-|$)|(?<=speech)[-+]?\d+(?:\.\d+)?(?=-)")
LENGTH = re.compile(r"(?<=-)\d+(?:\.\d+)?(?=s$)")
CONFIDENCE_EDGES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99)  # Finer near 1, where matches are decided.

Series = dict[str, list[tuple[float, Rate]]]


def series(rows: Sequence[Row], varied: re.Pattern[str]) -> dict[str, Series]:
    """Groups the conditions that differ only in `varied`, and gives each index's top-1 rates along each group."""
    families: dict[str, Series] = collections.defaultdict(lambda: collections.defaultdict(list))
    for row in rows:
        if row.top1 and (found := varied.search(row.condition)):
            families[varied.sub("N", row.condition, 1)][row.index].append((float(found[0]), row.top1))
    return {
        name: {index: sorted(points, key=lambda point: point[0]) for index, points in family.items()}
        for name, family in families.items()
        if any(len(points) > 1 for points in family.values())
    }


def detection(trials: Sequence[Trial]) -> tuple[np.ndarray, np.ndarray]:
    """Gives the shares of false accepts and of known clips not rightly accepted, as the threshold rises past all."""
    unknown = np.sort([one.confidence for one in trials if not one.track and one.confidence is not None])
    right = np.sort([one.confidence for one in trials if one.top1 and one.confidence is not None])
    thresholds, known = np.unique([*unknown, *right, np.inf]), sum(bool(one.track) for one in trials)
    false_accepts = (len(unknown) - np.searchsorted(unknown, thresholds)) / (len(trials) - known)
    return false_accepts, 1 - (len(right) - np.searchsorted(right, thresholds)) / known


def calibration(trials: Sequence[Trial]) -> list[tuple[float, Rate]]:
    """Gives the mean of each band of confidence, and how often the first candidate in that band is right."""
    bands = collections.defaultdict(list)
    for trial in trials:
        if trial.confidence is not None:
            bands[int(np.digitize(trial.confidence, CONFIDENCE_EDGES))].append((trial.confidence, trial.top1))
    return [
        (float(np.mean([confidence for confidence, _ in band])), right)
        for _, band in sorted(bands.items())
        if (right := rate(top1 for _, top1 in band))
    ]
