"""Wijesena and others (their sections 3 and 4.3), read as the first author's own code has it.

afp train --config=configs/lstm_autoencoder_paper.py --music=fma_small --workdir=DIR

Only shorter runs of this config have been trained: see docs/figures.md.

That code departs from the printed equations. It takes the mean of Eq. 1, brings both losses to a like scale, mines
semi-hard triplets by plain cosine, and steps by quarter tones. `--config.loss.semitones=-1,0,1` steps by semitones.
The paper gives no initial weights, margin or number of steps, and ranges for the rate and the batch: those are ours.
"""

import math

from ml_collections import ConfigDict

from afp_jax.methods import LstmAutoencoder


def get_config() -> ConfigDict:
    config = LstmAutoencoder.default_config()
    config.update(steps=20_000, batch_size=1024)
    config.optimizer.update(name="adagrad", learning_rate=0.03, warmup_share=0.0, decay_share=0.0)
    config.model.update(hop_frames=2, whitening=0.0, centred=False)
    config.loss.update(alpha=0.7189, semi_hard=True, teacher_forcing=False)
    # Each scale is what its loss is before any training.
    config.loss.update(reconstruction_scale=round(math.log(84), 2), triplet_scale=config.loss.margin / 2)
    config.loss.update(semitones=(-0.5, 0.0, 0.5), tempos=(0.95, 1.0, 1.05), noise_levels=(0.0, 0.2))
    config.data.update(crop_seconds=4.0, segments=1, synthetic_music_share=0.0)
    config.distortions.update(offset_seconds=0.0)
    return config
