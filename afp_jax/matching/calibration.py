"""Turns a path's evidence into the chance that its track is right. Nothing changes a confidence after this."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from afp_jax.errors import ModelError, OptionError
from afp_jax.methods.saved import SavedModel, fitted_calibration

# This is the default threshold. A lower one accepts more of the noisiest queries, and more that are out of catalogue.
MIN_CONFIDENCE = 0.9
# `benchmarks/accuracy/default_confidence.py` fits these to several methods at once.
DEFAULTS_FILE = Path(__file__).with_name("default_calibration.json")


class Evidence(NamedTuple):
    """What speaks for a track. Stored calibrations name the `terms`, so none may change its meaning.

    Attributes:
      z: The z-score of the run of segments that holds the track.
      cohort: The z-score that the best unrelated references reach.
      similarity: The mean similarity along the run. It tells the offset's lag.
      brevity: It falls from 1 toward 0 as the window and the track have room for longer runs.
      hours: The length of the catalogue.
      tries: The number of windows and warps that had a chance to give this evidence.
      deficit: The deviations by which a version of the track fits better, where the two differ.
      sameness: The similarity on a scale from 0 at the baseline to 1 for the same audio.
      rival: The z-score of the very best unrelated reference.
    """

    z: float = 1.0
    cohort: float = 1.0
    similarity: float = 0.0
    brevity: float = 1.0
    hours: float = 1.0
    tries: float = 1.0
    deficit: float = 0.0
    sameness: float = 0.0
    rival: float = 0.0

    def terms(self) -> dict[str, float]:
        size, lead = math.log10(max(self.hours, 1e-3)), math.log(max(self.z, 0.1) / self.cohort)
        clear = lead - math.log(max(1, 4 / self.cohort))  # A few seconds of catalogue cannot show a cohort under 4.
        base = {"bias": 1.0, "lead": lead, "cohort": math.log(self.cohort / 6)}
        return {
            **base,
            **{f"{name}_if_brief": value * self.brevity for name, value in base.items()},
            # The tail of chance falls ever faster, so a clear lead counts for more than a line would give it.
            "lead_squared": min(max(clear - 0.25, 0), 1) ** 2,
            # A cohort whose best stands out shows a long tail of chance, as a query of a few pure notes has.
            "rival": min(math.log(max(self.rival / self.cohort, 1)), 0.4),
            "smallness": max(-size, 0),
            "largeness": min(max(size, 0), 1),
            "hugeness": max(size - 1, 0),
            # The best scores of chance lie closer together in a large catalogue.
            "lead_if_large": lead * min(max(size, -1.5), 1),
            "lead_if_huge": lead * max(size - 1, 0),
            # A query that is nearly the same audio needs less of a lead, as over a track's own loose repeats.
            "lead_if_same": min(max(lead, 0), 1) * min(max(self.sameness - 0.8, 0), 0.6),
        }

    def lag_terms(self) -> dict[str, float]:
        return {"bias": 1.0, "score": self.similarity}


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A logistic regression on the evidence, which training fits on held-out audio.

    Attributes:
      weights: The weight of each of `Evidence.terms` in the log odds.
      lag_seconds: The weight of each of `Evidence.lag_terms` in the time by which an offset comes out too early.
    """

    weights: Mapping[str, float]
    lag_seconds: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, model: SavedModel, source: object, of_vectors: bool) -> Self:
        """Reads a model's calibration. Without one, it gets the default weights for its kind of fingerprint."""
        default = json.loads(DEFAULTS_FILE.read_bytes())["vectors" if of_vectors else "keys"]
        try:
            fitted = fitted_calibration(model)
            tables = (fitted or default)["weights"], (fitted or model.calibration or default)["lag_seconds"]
            weights, lags = ({name: float(value) for name, value in table.items()} for table in tables)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(f"{source}: the model's calibration is damaged") from error
        if weights.keys() - Evidence().terms().keys() or lags.keys() - Evidence().lag_terms().keys():
            raise ModelError(f"{source}: the model's calibration needs a newer afp-jax")
        return cls(weights, lags)

    @classmethod
    def blank(cls) -> Self:
        """Makes a calibration that accepts nothing, so that a search takes every step that a new one must know."""
        return cls({"bias": -4.0, "lead": 1.0})

    def log_odds(self, evidence: Evidence) -> float:
        """A track is right if its audio is there, and if no version of it explains that audio better."""
        is_there = _linear(self.weights, evidence.terms()) - math.log(evidence.tries)
        if not evidence.deficit:
            return is_there
        trust = 7.0  # A version counts as right until the log odds against it pass this.
        return float(-np.logaddexp(-is_there, evidence.deficit**2 / 2 - trust))

    def lag(self, evidence: Evidence) -> float:
        return _linear(self.lag_seconds, evidence.lag_terms())


def probability(log_odds: np.ndarray | float) -> np.ndarray:
    """Turns log odds into a chance, by a form of the logistic function that cannot overflow."""
    return (1 + np.tanh(log_odds / 2)) / 2


def _linear(weights: Mapping[str, float], terms: Mapping[str, float]) -> float:
    return sum(weight * terms[name] for name, weight in weights.items())


def check_confidence(min_confidence: float) -> None:
    if not 0 <= min_confidence <= 1:
        raise OptionError("min_confidence must lie between 0 and 1")
