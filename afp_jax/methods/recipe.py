"""The parts of a training config that every method shares."""

from typing import TYPE_CHECKING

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


def base_config() -> "ConfigDict":
    from ml_collections import ConfigDict  # Only training needs it.

    return ConfigDict(
        dict(
            recipe=2,  # Counts the changes of these defaults, so that a stopped run can resume with its own.
            seed=0,
            start_from="",  # A method or a workdir, whose weights replace the random ones at the first step.
            steps=5000,
            batch_size=96,  # Crops. Each gives `data.segments` pairs.
            compute_dtype="float32",  # Or "bfloat16", for an encoder's matrix products in training.
            loader_processes=0,  # For each host. With none, one thread crops.
            log_every=50,
            checkpoint_every=250,
            optimizer=dict(name="muon", learning_rate=5e-3, weight_decay=0.08, warmup_share=0.02, decay_share=0.7),
            data=dict(
                crop_seconds=4.096,  # A crop opens with a lead-in, so that the room already rings.
                segments=5,
                stride_hops=5,
                held_out_every=7,
                speech_pattern="speech|babble",  # Noise files with this in their name hold voices.
                speech_share=0.4,
                crowd_share=0.3,  # Of the noises are many voices at once.
                spoken_share=0.1,  # Of the crops are speech and not music, if the run is given speech.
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
            calibration=dict(clips=6000, catalogue_hours=8.0, off_speed_share=0.0),
        )
    )
