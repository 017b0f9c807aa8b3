"""The chance that a candidate is right, from a logistic model that training fits on held-out audio."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from afp_jax.errors import ModelError
from afp_jax.matching.align import uncertainty

# The default threshold. Lower accepts more of the noisiest clips, and more strangers.
MIN_CONFIDENCE = 0.9
# Two places are the same audio from this mean similarity on: a copy, another mix, or a repeated bar.
SAME_AUDIO = 0.7
# What a rival is taken to score when a tiny catalogue offers none.
RIVAL_FLOOR = 0.2
FIELD_SIZE = 5
# A small catalogue is judged as one of about an hour. It is often one album or one style, where chance matches are
# likelier than its size says. This trades a few of the noisiest clips for fewer strangers.
MIN_LOG_PLACES = 4.5


class Evidence(NamedTuple):
    """What speaks for a candidate. Similarities are means over the stretch of the clip that it matches."""

    score: float
    rival: float  # The best score of different audio: in another track, or failing that in this one.
    field: float  # The mean score of the next few tracks: high for a clip that resembles everything.
    motion: float  # The correlation once each side's mean is removed. Held notes match without it, a track with it.
    stillness: float  # The length of the track's mean vector: 1 for a held note.
    stretch_segments: int
    clip_segments: int
    log_places: float  # Of how many alignments there were to choose from.

    def terms(self) -> dict[str, float]:
        """The inputs of the logistic model. Stored calibrations name these, so none may change its meaning."""
        short = float(uncertainty(self.stretch_segments))
        base = {"bias": 1.0, "score": self.score, "rival": self.rival, "field": self.field, "places": self.log_places}
        return {
            **base,
            **{f"{name}_if_short": value * short for name, value in base.items()},
            "first_margin": min(max(self.score - self.rival, 0), 0.2),  # A small lead counts for more than a large one.
            "motion_if_long": self.motion * (1 - short),
            "stillness_if_long": self.stillness * (1 - short),
            # The more of a clip is left out of its best stretch, the likelier that the stretch is luck.
            "unused": short - float(uncertainty(self.clip_segments)),
        }


def weigh(
    clip: Float[np.ndarray, "stretch dim"],
    references: Float[np.ndarray, "starts stretch dim"],
    tracks: Int[np.ndarray, " starts"],
    chosen: int,
    clip_segments: int,
    places: int,
) -> Evidence:
    """The evidence for alignment `chosen` against the others."""
    own, flat = references[chosen], references.reshape(len(references), -1)
    scores = flat @ clip.ravel() / len(clip)
    different = flat @ own.ravel() < SAME_AUDIO * np.vdot(own, own)
    others = np.flatnonzero(different & (tracks != tracks[chosen]))
    others = others[np.argsort(-scores[others])]
    field = scores[others[np.sort(np.unique(tracks[others], return_index=True)[1])[:FIELD_SIZE]]]
    field = np.maximum(field if len(field) else scores[different].max(initial=0, keepdims=True), RIVAL_FLOOR)
    clip_change, own_change = clip - clip.mean(axis=0), own - own.mean(axis=0)
    motion = np.vdot(clip_change, own_change) / (np.linalg.norm(clip_change) * np.linalg.norm(own_change) + 1e-6)
    return Evidence(
        score=float(scores[chosen]),
        rival=float(field[0]),
        field=float(field.mean()),
        motion=float(motion),
        stillness=float(np.linalg.norm(own.mean(axis=0))),
        stretch_segments=len(clip),
        clip_segments=clip_segments,
        log_places=float(np.log10(places)),
    )


@dataclasses.dataclass(frozen=True)
class Calibration:
    weights: Mapping[str, float]  # Of `Evidence.terms`.
    lag_seconds: Mapping[str, float]  # Of the same terms: how much too early an offset comes out.

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], source: object) -> Self:
        known = Evidence(0, 0, 0, 0, 0, 1, 1, 0).terms()
        try:
            tables = [{name: float(value) for name, value in saved[key].items()} for key in ("weights", "lag_seconds")]
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(f"{source}: the model's calibration is damaged") from error
        if any(name not in known for table in tables for name in table):
            raise ModelError(f"{source}: the model's calibration needs a newer afp-jax")
        return cls(*tables)

    def log_odds(self, evidence: Evidence) -> float:
        return _linear(self.weights, evidence._replace(log_places=max(evidence.log_places, MIN_LOG_PLACES)))

    def lag(self, evidence: Evidence) -> float:
        return max(0.0, _linear(self.lag_seconds, evidence))


def probability(log_odds: np.ndarray | float) -> np.ndarray:
    return (1 + np.tanh(log_odds / 2)) / 2


def _linear(weights: Mapping[str, float], evidence: Evidence) -> float:
    terms = evidence.terms()
    return sum(weight * terms[name] for name, weight in weights.items())
