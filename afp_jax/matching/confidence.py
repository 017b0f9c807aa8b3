"""The chance that a candidate is right, from a logistic model that training fits on held-out audio."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from afp_jax.errors import ModelError
from afp_jax.matching.evidence import STANDING, Evidence, KeyEvidence, VectorEvidence

# This is the default threshold. Lower accepts more of the noisiest clips, and more strangers.
MIN_CONFIDENCE = 0.9
# `benchmarks/accuracy/default_confidence.py` fits these to several methods at once.
DEFAULTS_FILE = Path(__file__).with_name("default_calibration.json")


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A model's weights for the evidence, as training has fitted them."""

    weights: Mapping[str, float]  # Each of `Evidence.terms` has a weight in the log odds.
    lag_seconds: Mapping[str, float]  # The same terms tell how much too early an offset comes out.

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], source: object, of_vectors: bool) -> Self:
        """Reads a model's calibration. A model that has none gets the default for its kind of fingerprint."""
        if saved == {}:
            saved = json.loads(DEFAULTS_FILE.read_bytes())["vectors" if of_vectors else "keys"]
        known = (VectorEvidence() if of_vectors else KeyEvidence()).terms()
        try:
            tables = [{name: float(value) for name, value in saved[key].items()} for key in ("weights", "lag_seconds")]
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(f"{source}: the model's calibration is damaged") from error
        if any(name not in known for table in tables for name in table):
            raise ModelError(f"{source}: the model's calibration needs a newer afp-jax")
        return cls(*tables)

    @classmethod
    def blank(cls) -> Self:
        """Makes a calibration that is never sure. A search then goes through every stage that a new one must know."""
        return cls({STANDING: 0.0}, {})

    @property
    def knows_whole_clips(self) -> bool:
        """An older calibration gets the search that it was fitted to, so that its index answers as it always has."""
        return STANDING in self.weights

    def log_odds(self, evidence: Evidence) -> float:
        return _linear(self.weights, as_judged(evidence))

    def lag(self, evidence: Evidence) -> float:
        """A model that has mostly heard rooms places a clean clip late. Older calibrations did not allow for that."""
        lag = _linear(self.lag_seconds, evidence)
        return lag if self.knows_whole_clips else max(0.0, lag)


def as_judged(evidence: Evidence) -> Evidence:
    """The evidence as a calibration weighs it, in fitting and in use."""
    # A small catalogue is judged as one of about an hour. It is often one album or one style, where chance matches are
    # likelier than its size says. This trades a few of the noisiest clips for fewer strangers.
    min_log_places = 4.5
    smallness = max(0.0, min_log_places - evidence.log_places)
    return evidence._replace(log_places=evidence.log_places + smallness, smallness=smallness)


def probability(log_odds: np.ndarray | float) -> np.ndarray:
    """Turns log odds into a chance, by a form of the logistic function that cannot overflow."""
    return (1 + np.tanh(log_odds / 2)) / 2


def log_odds_of(chance: float) -> float:
    """Turns a chance into log odds, which are infinite at 0 and at 1."""
    with np.errstate(divide="ignore"):
        return float(np.log(chance) - np.log1p(-chance))


def _linear(weights: Mapping[str, float], evidence: Evidence) -> float:
    terms = evidence.terms()
    # The blank calibration names a term that keys lack, with no weight.
    return sum(weight * terms[name] for name, weight in weights.items() if weight)
