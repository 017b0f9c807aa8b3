"""Fits the confidence and the offset's lag to trials on held-out audio."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.optimize
import scipy.special

from afp_jax.errors import TrainingError
from afp_jax.matching.calibration import MIN_CONFIDENCE, Calibration, probability
from afp_jax.training.calibration.trials import Trial


@dataclasses.dataclass(frozen=True)
class Priors:
    """What the fit assumes, where the trials cannot tell.

    Attributes:
      ridge: It keeps the weights finite when a small run's clips can be told apart perfectly.
      lag_ridge: It keeps the lag near zero when few clips are placed.
      small_catalogue_doubt: The log odds fall by this much for each power of ten that a catalogue is under an hour. A
        few tracks are often of one style or one voice, which the mixed catalogues of the trials do not show.
      clear_trust: The weights of `lead_if_same` and `lead_squared` are drawn toward this. Nearly every trial in which
        they count is right and already accepted, so a few trials say little about them.
      mislabelled: This share of the right answers count as wrong, since tracks share samples and passages. Unless the
        fit allows for them, it learns that no evidence is ever decisive.
    """

    ridge: float = 0.02
    lag_ridge: float = 1.0
    small_catalogue_doubt: float = 1.0
    clear_trust: float = 12.0
    mislabelled: float = 0.003


PRIORS = Priors()


def fit(trials: Sequence[Trial]) -> Calibration:
    """Fits the weights of the confidence by logistic regression, and the lag by least squares."""
    if not trials:
        raise TrainingError("the held-out tracks hold too little sound to calibrate the confidence")
    names = list(trials[0].evidence.terms())
    terms = np.array([list(trial.evidence.terms().values()) for trial in trials])
    right, early = np.array([trial.right for trial in trials]), np.array([trial.early_seconds for trial in trials])
    is_trust = np.isin(names, ["lead_if_same", "lead_squared"])
    weights = _regress(terms, right, PRIORS.clear_trust * is_trust, PRIORS.ridge * (1 + 4 * is_trust))
    weights[names.index("smallness")] -= PRIORS.small_catalogue_doubt
    # The lower the score, the more of a clip is a room's late echoes, and the earlier its offset comes out.
    near = right & (np.abs(early) < 0.15)
    lag_names = list(trials[0].evidence.lag_terms())
    line = np.array([list(trial.evidence.lag_terms().values()) for trial in trials])[near]
    lags = np.linalg.solve(line.T @ line + PRIORS.lag_ridge * np.eye(len(lag_names)), line.T @ early[near])
    return Calibration(
        dict(zip(names, weights.tolist(), strict=True)), dict(zip(lag_names, lags.tolist(), strict=True))
    )


def _regress(terms: np.ndarray, right: np.ndarray, prior: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Finds the most probable weights of a logistic regression in which a few right answers count as wrong."""

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = terms @ weights
        blurred = log_odds + np.log(PRIORS.mislabelled)  # The log odds that an answer which counts as wrong is right.
        loss = np.logaddexp(0, log_odds) - np.where(right, log_odds, np.logaddexp(0, blurred))
        slopes = scipy.special.expit(log_odds) - np.where(right, 1, scipy.special.expit(blurred))
        return loss.sum() + ridge @ (weights - prior) ** 2 / 2, terms.T @ slopes + ridge * (weights - prior)

    return scipy.optimize.minimize(loss_and_gradient, np.zeros(len(prior)), jac=True, method="BFGS").x


def summarize(calibration: Calibration, trials: Sequence[Trial]) -> str:
    """Says in one sentence how a calibration does on its own trials."""
    accepted = probability(np.array([calibration.log_odds(trial.evidence) for trial in trials])) >= MIN_CONFIDENCE
    known, right = np.array([(trial.known, trial.right) for trial in trials]).T
    return (
        f"Of {known.sum():,} held-out clips, {right.sum():,} rank their track first and {(accepted & right).sum():,} "
        f"match it; of {(~known).sum():,} out of catalogue, {(accepted & ~known).sum():,} match something"
    )
