"""The defaults of recipe 1, so that a run which began under them resumes with the command that began it."""

from collections.abc import Collection, Mapping
from typing import Any

# Runs that began before these keys existed behaved as these values say.
_ADDED: dict[str, Any] = {
    "optimizer.schedule": "linear",
    "optimizer.clip_norm": 0.0,
    "optimizer.accumulate": 1,
    "optimizer.frozen": "",
    "custom.loss": "",
    "custom.optimizer": False,
}

_OF_ALL: dict[str, Any] = {
    "recipe": 1,
    "data.crowd_share": 0.0,
    "distortions.speaker_share": 0.0,
    "distortions.phone_share": 0.0,
    "distortions.clean_share": 0.0,
}
_OF_METHOD: dict[str, dict[str, Any]] = {
    "balanced-hash": {
        "optimizer.warmup_share": 0.02,
        "data.segments": 5,
        "data.stride_hops": 5,
        "distortions.min_snr_db": -8.0,
        "distortions.room_share": 0.7,
        "model.encoder.patches": 9,
        "model.encoder.layers": 1,
        "model.shallow_tracks": False,
        "model.spare_bits": 0,
        "model.prefix_dim": 0,
        "loss.temperature": 0.05,
        "loss.joined_segments": 1,
    },
    "nafp": {"distortions.min_snr_db": -3.0, "distortions.room_share": 0.7},
}
# The paper configs of recipe 1 strayed from their papers in these keys. Each has its value then, and its value now.
_CORRECTED: dict[str, dict[str, tuple[Any, Any]]] = {
    "lstm-autoencoder": {"loss.sum_frames": (False, True), "init.similar_bins": (3.0, 0.0)},
    "dictionary": {"model.clip_shifts": (4, 1), "model.clip_fanout": (4, 2)},
    "ush": {
        "model.keeps_landmarks": (False, True),
        "model.landmarks.clip_shifts": (4, 1),
        "model.landmarks.peak_frames": (8, 24),
        "model.landmarks.peak_bins": (4, 18),
        "model.landmarks.clip_peak_frames": (8, 24),
        "model.landmarks.clip_peak_bins": (4, 18),
    },
}


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A run's stored config, by dotted key, with the keys that came after it at the values that change nothing."""
    return {**_ADDED, **_defaults_of(stored), **stored}


def under_recipe_of(
    stored: Mapping[str, Any], now: Mapping[str, Any], defaults: Mapping[str, Any], given: Collection[str]
) -> dict[str, Any]:
    """`now`, in which each key that the command leaves at today's default has the default that the run began with."""
    values, before = dict(now), completed(stored)
    for key, value in _defaults_of(stored).items():
        if key not in given and before[key] == value and now.get(key) == defaults.get(key):
            values[key] = value
    for key, (then, corrected) in _CORRECTED.get(stored["method"], {}).items() if _is_first(stored) else ():
        if key not in given and (stored.get(key, then), now.get(key)) == (then, corrected):
            values[key] = then
    return values


def _defaults_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    return _OF_ALL | _OF_METHOD.get(stored["method"], {}) if _is_first(stored) else {}


def _is_first(stored: Mapping[str, Any]) -> bool:
    return bool(stored.get("recipe", 1) == 1)
