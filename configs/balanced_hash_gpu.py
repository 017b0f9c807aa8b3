"""The shipped recipe with a transformer and a longer run, for one machine with up to eight GPUs.

afp train --config=configs/balanced_hash_gpu.py --music=DATA --noise=DATA --rooms=ROOMS --mics=MICS --workdir=DIR

This config has been traced for shapes here, and never trained, so its learning rate is a guess.
"""

from ml_collections import ConfigDict

from afp_jax.methods import BalancedHash


def get_config() -> ConfigDict:
    config = BalancedHash.default_config()
    config.update(steps=50_000, batch_size=256, compute_dtype="bfloat16", checkpoint_every=2000, loader_processes=8)
    config.model.encoder.update(strip_bands=0, patch_hidden=1024, width=256, layers=4, heads=8, hidden=1024)
    config.optimizer.update(learning_rate=2e-3)
    config.data.update(held_out_every=50)
    return config
