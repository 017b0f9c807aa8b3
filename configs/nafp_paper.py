"""Fujita and Komatsu as written (their section 4.2), with Chang and others' front end and widths.

afp train --config=configs/nafp_paper.py --music=fma_medium --noise=NOISE --rooms=ROOMS --mics=MICS --workdir=DIR

It is sized for a GPU, and at this size it has only been traced for shapes. docs/figures.md has the trial of a smaller
copy. Its learning rate falls in a line, where theirs follows a cosine.
"""

from ml_collections import ConfigDict

from afp_jax.methods import Nafp


def get_config() -> ConfigDict:
    config = Nafp.default_config()
    config.update(steps=100_000, batch_size=640)
    config.optimizer.update(name="adamw", learning_rate=1e-4, weight_decay=0.0, warmup_share=0.0, decay_share=1.0)
    config.model.front_end.update(hop_samples=224, low_hertz=300.0)  # 32 frames, with no padding.
    config.model.encoder.update(channels=(128, 128, 256, 256, 512, 512, 1024, 1024), floor_db=-80.0, head_hidden=32)
    config.data.update(crop_seconds=2.4, segments=1, speech_pattern="", synthetic_share=0.0, synthetic_music_share=0.0)
    config.data.update(held_out_every=20, validation_batches=1)
    config.distortions.update(min_snr_db=0.0, max_snr_db=10.0, offset_seconds=0.2, stretch_acoustics=False)
    config.distortions.update(noise_share=1.0, room_share=1.0, mic_share=1.0)
    config.distortions.update(semitones=0, layer_share=0.0, overdrive_share=0.0, equalizer_db=0.0)
    config.distortions.update(speaker_share=0.0, phone_share=0.0, clean_share=0.0)
    config.data.update(crowd_share=0.0)
    return config
