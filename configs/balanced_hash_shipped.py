"""The recipe of the shipped weights, which is also `--config=balanced-hash`. Copy this file to start your own.

afp train --config=configs/balanced_hash_shipped.py --music=MUSIC --noise=NOISE --rooms=ROOMS --mics=MICS --workdir=DIR

The model card, afp_jax/methods/weights/balanced-hash/README.md, has the data, the hardware and the time. The values
are in afp_jax/methods/recipe.py and balanced_hash.py, so that an installed package can train without this folder.
"""

from ml_collections import ConfigDict

from afp_jax.methods import BalancedHash


def get_config() -> ConfigDict:
    return BalancedHash.default_config()
