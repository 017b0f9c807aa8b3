"""The defaults of earlier recipes, so that a run which began under them resumes with the command that began it."""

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

# Each recipe lists the defaults in which it differs from the next.
_SECOND_OF_METHOD: dict[str, dict[str, Any]] = {
    "balanced-hash": {
        "steps": 5000,
        "batch_size": 96,
        "optimizer.learning_rate": 5e-3,
        "optimizer.weight_decay": 0.08,
        "optimizer.decay_share": 0.7,
        "model.front_end.rate": 8000,
        "model.front_end.window_samples": 1024,
        "model.front_end.hop_samples": 400,
        "model.front_end.bands": 256,
        "model.front_end.low_hertz": 60.0,
        "model.front_end.knee_hertz": 700.0,
        "model.encoder.strip_bands": 0,
        "model.encoder.envelope_bands": 32,
        "model.encoder.patch_hidden": 384,
        "model.encoder.width": 192,
        "model.encoder.layers": 2,
        "model.encoder.hidden": 384,
        "model.encoder.dim": 128,
        "model.quantizer.hidden": 256,
        "loss.temperature": 0.04,
        "loss.joined_segments": 2,
        "loss.redundancy_weight": 0.0,
        "loss.code_temperature": 0.1,
        "loss.clustering_weight": 0.15,
        "loss.code_gradient": 0.15,
    }
}
_FIRST: dict[str, Any] = {
    "recipe": 1,
    "data.crowd_share": 0.0,
    "distortions.speaker_share": 0.0,
    "distortions.phone_share": 0.0,
    "distortions.clean_share": 0.0,
}
_FIRST_OF_METHOD: dict[str, dict[str, Any]] = {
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
# The configs of the papers once had other values than these. A run of an earlier recipe keeps what it began with.
_CORRECTED: dict[str, dict[str, Any]] = {
    "balanced-hash": {"loss.sampled_softmax": True},
    "nafp": {"loss.temperature": 0.035},
    "lstm-autoencoder": {
        "init.similar_bins": 3.0,
        "loss.sum_frames": False,
        "loss.reciprocal_distance": False,
        "loss.semi_hard": True,
        "loss.teacher_forcing": False,
        "loss.reconstruction_scale": 4.43,
        "loss.triplet_scale": 0.15,
        "loss.semitones": (-0.5, 0.0, 0.5),
    },
    "dictionary": {"model.clip_shifts": 1, "model.clip_fanout": 2},
    "ush": {
        "steps": 3000,
        "loss.weight_decay": 0.0,
        "loss.quantization": 0.01,
        "model.inputs": "weighted",
        "model.keeps_landmarks": True,
        "model.landmarks.clip_shifts": 1,
        "model.landmarks.peak_frames": 24,
        "model.landmarks.peak_bins": 18,
        "model.landmarks.clip_peak_frames": 24,
        "model.landmarks.clip_peak_bins": 18,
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
    for key, corrected in _CORRECTED.get(stored["method"], {}).items() if _defaults_of(stored) else ():
        if key not in given and now.get(key) == corrected:  # A key that the run does not know had its default.
            values[key] = type(corrected)(stored.get(key, defaults[key]))
    return values


def _defaults_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    method = stored["method"]
    second = {"recipe": 2} | _SECOND_OF_METHOD.get(method, {}) if stored.get("recipe", 1) in (1, 2) else {}
    return second | _FIRST | _FIRST_OF_METHOD.get(method, {}) if _is_first(stored) else second


def _is_first(stored: Mapping[str, Any]) -> bool:
    return bool(stored.get("recipe", 1) == 1)
