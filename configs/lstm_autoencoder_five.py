"""The shipped LSTM's recipe with the alpha and the five training distortions of Wijesena and others' Table 4.

afp train --config=configs/lstm_autoencoder_five.py --config.loss.alpha=0.7189 --music=MUSIC --workdir=DIR

It takes a few minutes on two CPU cores. Eq. 1 is a mean here, so this alpha weighs far less than the paper's does.
"""

from ml_collections import ConfigDict

from afp_jax.methods import LstmAutoencoder


def get_config() -> ConfigDict:
    config = LstmAutoencoder.default_config()
    config.steps = 300
    config.optimizer.learning_rate = 5e-3
    config.loss.update(alpha=0.7189, semitones=(-1.0, 0.0, 1.0), tempos=(0.95, 1.0, 1.05), noise_levels=(0.0, 0.2))
    config.calibration.update(clips=200, catalogue_hours=0.0)  # The table ranks tracks, and needs no confidence.
    return config
