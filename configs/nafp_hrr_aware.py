"""The shipped `nafp` recipe with the HRR-aware loss of Fujita and Komatsu (their section 3.4), for blocks of 2.

afp train --config=configs/nafp_hrr_aware.py --music=MUSIC --noise=NOISE --rooms=ROOMS --mics=MICS --workdir=DIR
afp index --index=INDEX --model=DIR --bundle=hrr --block=2 MUSIC

This config has only been traced for shapes. In a shorter run, its loss did worse than the plain one: see
docs/papers.md.
"""

from ml_collections import ConfigDict

from afp_jax.methods import Nafp


def get_config() -> ConfigDict:
    config = Nafp.default_config()
    config.loss.hrr_block = 2
    config.data.update(segments=4, stride_hops=1)  # A block is consecutive segments of one crop.
    return config
