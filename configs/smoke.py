"""A tiny model and a few steps, to see the whole path work. It is not accurate.

afp train --config=configs/smoke.py --music=MUSIC --workdir=runs/smoke

Under a minute on two CPU cores with a few tracks; reading a large folder takes longer.
"""

from ml_collections import ConfigDict

from afp_jax.methods import BalancedHash


def get_config() -> ConfigDict:
    config = BalancedHash.default_config()
    config.update(steps=60, batch_size=12, log_every=5, checkpoint_every=30)
    config.model.front_end.update(bands=96)
    config.model.encoder.update(patch_hidden=32, width=16, layers=1, heads=2, hidden=32, dim=32)
    config.model.quantizer.update(hidden=16)
    config.loss.update(sampled_codes=256)
    config.optimizer.update(name="adamw")
    config.data.update(synthetic_count=4, validation_batches=1)
    config.calibration.update(clips=160, catalogue_hours=0.2)
    return config
