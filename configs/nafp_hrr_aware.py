"""The shipped `nafp` recipe with the HRR-aware loss of Fujita and Komatsu (their section 3.4), for blocks of 2.

afp train --config=configs/nafp_hrr_aware.py --music=MUSIC --noise=NOISE --rooms=ROOMS --mics=MICS --workdir=DIR
afp index --index=INDEX --model=DIR --bundle=hrr --block=2 MUSIC

This config has only been traced for shapes. docs/figures.md has a short fine-tuning of the shipped encoder with it.
"""

from ml_collections import ConfigDict

from afp_jax.methods import Nafp


def get_config() -> ConfigDict:
    config = Nafp.default_config()
    config.loss.hrr_block = 2
    config.loss.temperature = 0.035  # This is 0.05 / sqrt(2), since a bundle has that much lower a cosine.
    config.data.update(segments=4, stride_hops=1)  # A block is consecutive segments of one crop.
    return config
