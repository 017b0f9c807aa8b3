"""Wijesena and others as written (their sections 3 and 4.3).

afp train --config=configs/lstm_autoencoder_paper.py --music=fma_small --workdir=DIR

Only a short run of this config has been trained, in which the pole of Eq. 2 kept the triplet loss from falling: see
docs/papers.md. `--config.loss.reciprocal_distance=false` avoids the pole.

The paper gives ranges for the learning rate and the batch, and no margin or number of steps: those are our choices.
"""

from ml_collections import ConfigDict

from afp_jax.methods import LstmAutoencoder


def get_config() -> ConfigDict:
    config = LstmAutoencoder.default_config()
    config.update(steps=20_000, batch_size=1024)
    config.optimizer.update(name="adagrad", learning_rate=0.03, warmup_share=0.0, decay_share=0.0)
    config.model.update(hop_frames=2, whitening=0.0, centred=False)
    config.init.update(similar_bins=0.0)
    config.loss.update(alpha=0.7189, sum_frames=True, reciprocal_distance=True)
    config.loss.update(semitones=(-1.0, 0.0, 1.0), tempos=(0.95, 1.0, 1.05), noise_levels=(0.0, 0.2))
    config.data.update(crop_seconds=4.0, segments=1, synthetic_music_share=0.0)
    config.distortions.update(offset_seconds=0.0)
    return config
