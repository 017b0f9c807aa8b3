"""Saravanou, Ampeliotis and Berberidis as written (their section III): plain magnitudes, and a dictionary of 129 x 516.

afp train --config=configs/dictionary_paper.py --music=MUSIC --workdir=DIR

Half a minute on two CPU cores, after reading the music. For their other three dictionaries, add:

129 x 258   --config.model.atoms=258
128 x 256   --config.model.atoms=256 --config.model.domain=time --config.model.window_samples=128
256 x 512   --config.model.atoms=512 --config.model.domain=time

The paper gives no sparsity or target zone: those are the shipped recipe's.
"""

from ml_collections import ConfigDict

from afp_jax.methods import Dictionary


def get_config() -> ConfigDict:
    config = Dictionary.default_config()
    config.update(steps=15)
    config.model.update(compression=1.0)
    config.model.update(clip_shifts=1, clip_fanout=config.model.fanout)  # A clip gets the keys that a track would.
    config.data.update(synthetic_music_share=0.0)
    return config
