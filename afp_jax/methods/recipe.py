"""The parts of a training config that every method shares."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from flax import traverse_util

from afp_jax.audio.decoding.limits import LIMITS
from afp_jax.methods.ranges import (
    COUNT,
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Range,
    Ranges,
    at_least,
    between,
    divisor_of,
    each,
    one_of,
)
from afp_jax.methods.registry import SHIPPED_METHODS

if TYPE_CHECKING:
    from ml_collections import ConfigDict

# The `distortions` of a method that learns from music as it is, or distorts it itself.
CLEAN = dict(
    semitones=0,
    layer_share=0.0,
    noise_share=0.0,
    room_share=0.0,
    mic_share=0.0,
    overdrive_share=0.0,
    equalizer_db=0.0,
)
# The `distortions` of a method that learns to hear what a phone records from a small loudspeaker.
REAL_SOUND = dict(speaker_share=0.55, phone_share=0.15, room_share=0.8, clean_share=0.03)
RATE = between(LIMITS.min_rate_hz, LIMITS.max_rate_hz)  # A model may have any rate that a file may.
# Earlier recipes lacked these keys. At these values they stay out of a stored model, whose digest they would change.
IMPLIED = {
    "front_end.knee_hertz": 700.0,
    "encoder.strip_bands": 0,
    "shallow_tracks": False,
    "spare_bits": 0,
    "prefix_dim": 0,
    "keeps_landmarks": False,
    "inputs": "bits",
    "clip_shifts": 4,
    "landmarks.clip_shifts": 4,
}


def base_config() -> "ConfigDict":
    """Makes the config that each method's `default_config` starts from.

    Returns:
      The settings of a run, its optimiser, data, distortions and calibration. A method adds `model` and `loss`.
    """
    from ml_collections import ConfigDict  # Only training needs it.

    return ConfigDict(
        dict(
            recipe=3,  # Counts the changes of these defaults, so that a stopped run can resume with its own.
            seed=0,
            start_from="",  # A method or a workdir, whose weights replace the random ones at the first step.
            steps=5000,
            batch_size=96,  # This counts crops. Each gives `data.segments` pairs.
            compute_dtype="float32",  # With "bfloat16", an encoder trains with matrix products in that type.
            loader_processes=0,  # Each host starts so many, each with a copy of any audio that is held in memory.
            log_every=50,
            checkpoint_every=250,
            keep_checkpoints=2,  # With 0, all are kept.
            profile_steps=0,  # The profiler traces so many steps, once the step is compiled.
            optimizer=dict(
                name="muon",
                learning_rate=5e-3,
                weight_decay=0.08,
                warmup_share=0.02,
                decay_share=0.7,
                schedule="linear",  # This is the shape of the decay.
                clip_norm=0.0,  # A gradient is scaled down to this global norm. With 0, it is not.
                accumulate=1,  # The weights move once in so many steps, by the mean of their gradients.
                frozen="",  # These parts of the weights are not trained, as in "quantizer,encoder/layer_*".
            ),
            data=dict(
                crop_seconds=4.096,  # A crop opens with a lead-in, so that the room already rings.
                segments=5,
                stride_hops=5,
                held_out_every=7,
                speech_pattern="speech|babble",  # Noise files with this in their name hold voices.
                speech_share=0.4,
                crowd_share=0.3,  # This share of the noises are many voices at once.
                spoken_share=0.1,  # This share of the crops are speech and not music, if the run is given speech.
                synthetic_share=0.2,
                synthetic_music_share=0.08,
                synthetic_count=200,
                validation_batches=8,
            ),
            distortions=dict(
                semitones=5,
                layer_share=0.4,
                noise_share=0.95,
                min_snr_db=-8.0,
                max_snr_db=12.0,
                room_share=0.7,
                mic_share=0.5,
                overdrive_share=0.08,
                equalizer_db=3.0,
                stretch_acoustics=True,
                offset_seconds=0.05,
                speaker_share=0.0,
                phone_share=0.0,
                clean_share=0.0,
            ),
            # Some catalogues are enlarged by `copied_hours` of altered copies. Set that to your library's size.
            calibration=dict(clips=6000, catalogue_hours=8.0, copied_hours=0.0, off_speed_share=0.0),
        )
    )


def base_ranges(config: "ConfigDict") -> Ranges:
    """The values that the settings of `base_config` may take."""
    shares = " ".join(name for name in config.distortions if name.endswith("_share"))
    return {
        **each("", "batch_size log_every checkpoint_every calibration.clips", COUNT),
        **each("", "steps seed loader_processes optimizer.weight_decay", NOT_NEGATIVE),
        **each("calibration.", "catalogue_hours copied_hours", NOT_NEGATIVE),
        **each("", "optimizer.warmup_share optimizer.decay_share calibration.off_speed_share", SHARE),
        "compute_dtype": one_of("float32", "bfloat16"),
        "optimizer.name": one_of("adamw", "adagrad", "muon"),
        "optimizer.schedule": one_of("linear", "cosine"),
        "optimizer.accumulate": divisor_of(config.steps, "steps"),
        **each("", "optimizer.learning_rate optimizer.clip_norm keep_checkpoints profile_steps", NOT_NEGATIVE),
        "data.crop_seconds": POSITIVE,
        "data.held_out_every": at_least(2),
        **each("data.", "segments stride_hops synthetic_count validation_batches", COUNT),
        **each("data.", "speech_share crowd_share spoken_share synthetic_share synthetic_music_share", SHARE),
        **each("distortions.", shares, SHARE),
        **each("distortions.", "semitones equalizer_db offset_seconds", NOT_NEGATIVE),
        "distortions.min_snr_db": FINITE,
        "distortions.max_snr_db": at_least(config.distortions.min_snr_db).because("min_snr_db"),
    }


def stored_settings(method: str, model: Mapping[str, Any]) -> dict[str, Any]:
    """The `model` section of a config as a model stores it, so that equal models have equal digests in all releases."""
    settings = json.loads(json.dumps(model))  # Tuples are lists in JSON.
    if method not in SHIPPED_METHODS:
        return dict(settings)
    values = traverse_util.flatten_dict(settings, sep=".")
    return traverse_util.unflatten_dict({key: one for key, one in values.items() if IMPLIED.get(key) != one}, ".")


def mel_ranges(front_end: "ConfigDict") -> Ranges:
    """The values that the settings of a mel spectrogram in `model.front_end` may take."""
    nyquist = front_end.rate / 2
    return {
        "model.front_end.rate": RATE,
        "model.front_end.window": one_of("hann", "hamming"),
        "model.front_end.window_samples": at_least(2),
        **each("model.front_end.", "hop_samples bands", COUNT),
        "model.front_end.low_hertz": Range(lambda hertz: 0 <= hertz < nyquist, f"0 or more, and under {nyquist:g}"),
    }
