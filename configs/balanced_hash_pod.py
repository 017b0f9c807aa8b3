"""A transformer with the shipped losses, at the paper's batch of N = 8,192, for a TPU slice and 100,000 tracks.

python launch/tpu.py --tpu=NAME --zone=ZONE -- train --config=balanced_hash_pod.py --music=gs://DATA --workdir=gs://DIR

This config has been compiled for simulated devices, and never trained, so its learning rate is a guess. docs/figures.md
has its memory and works out its cost.
"""

from ml_collections import ConfigDict

from afp_jax.methods import BalancedHash


def get_config() -> ConfigDict:
    config = BalancedHash.default_config()
    config.update(steps=100_000, batch_size=1024, compute_dtype="bfloat16", checkpoint_every=2000, loader_processes=32)
    config.model.encoder.update(strip_bands=0, patch_hidden=1024, width=256, layers=6, heads=8, hidden=1024)
    config.optimizer.update(learning_rate=2e-3)
    config.data.update(segments=4, held_out_every=200, synthetic_music_share=0.0)  # 1,024 crops make 4,096 pairs.
    return config
