"""Fits the confidence and the offset's lag to trials on held-out audio."""

from collections.abc import Sequence

import numpy as np

from afp_jax.errors import TrainingError
from afp_jax.matching.confidence import MIN_CONFIDENCE, Calibration, probability
from afp_jax.training.trials import Trial

RIDGE = 0.02  # Keeps the weights finite when a small run's clips can be told apart perfectly.


def fit(trials: Sequence[Trial]) -> Calibration:
    if not trials:
        raise TrainingError("the held-out tracks hold too little sound to calibrate the confidence")
    names = list(trials[0].evidence.terms())
    terms = np.array([list(trial.evidence.terms().values()) for trial in trials])
    right, early = np.array([trial.right for trial in trials]), np.array([trial.early_seconds for trial in trials])
    ridge = RIDGE * np.eye(len(names))
    weights = np.zeros(len(names))
    for _ in range(40):  # Logistic regression by Newton's method, damped.
        chance = probability(terms @ weights)
        hessian = (terms.T * (chance * (1 - chance))) @ terms + ridge
        weights += 0.7 * np.linalg.solve(hessian, terms.T @ (right - chance) - ridge @ weights)
    # A clean clip scores 1 and is on time. The lower the score, the more of it is a room's late echoes.
    near = right & (np.abs(early) < 0.15)
    shortfall = 1 - terms[near, names.index("score")]
    slope = float(shortfall @ early[near] / (shortfall @ shortfall + 1))
    return Calibration(dict(zip(names, weights.tolist(), strict=True)), {"bias": slope, "score": -slope})


def summarize(calibration: Calibration, trials: Sequence[Trial]) -> str:
    accepted = probability(np.array([calibration.log_odds(trial.evidence) for trial in trials])) >= MIN_CONFIDENCE
    known, right = np.array([(trial.known, trial.right) for trial in trials]).T
    return (
        f"Of {known.sum():,} held-out clips, {right.sum():,} rank their track first and {(accepted & right).sum():,} "
        f"match it; of {(~known).sum():,} strangers, {(accepted & ~known).sum():,} match something"
    )
