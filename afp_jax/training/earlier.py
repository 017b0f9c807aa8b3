"""The defaults of recipe 1, so that a run which began under them resumes with the command that began it."""

from collections.abc import Collection, Mapping
from typing import Any

# Recipe 1 lacked these keys. At these values they stay out of its runs' configs, or the model's digest would change.
IMPLIED = {"model.shallow_tracks": False, "model.spare_bits": 0, "model.prefix_dim": 0}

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
        **IMPLIED,
        "loss.temperature": 0.05,
        "loss.joined_segments": 1,
    },
    "nafp": {"distortions.min_snr_db": -3.0, "distortions.room_share": 0.7},
}


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A run's stored config, by dotted key, with the keys that came after it at the values that change nothing."""
    return {**_defaults_of(stored), **stored}


def under_recipe_of(
    stored: Mapping[str, Any], now: Mapping[str, Any], defaults: Mapping[str, Any], given: Collection[str]
) -> dict[str, Any]:
    """`now`, in which each key that the command leaves at today's default has the default that the run began with."""
    values, before = dict(now), completed(stored)
    for key, value in _defaults_of(stored).items():
        if key not in given and before[key] == value and now.get(key) == defaults.get(key):
            values[key] = value
        if key in IMPLIED and values[key] == value:
            del values[key]
    return values


def _defaults_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    return _OF_ALL | _OF_METHOD.get(stored["method"], {}) if stored.get("recipe", 1) == 1 else {}
