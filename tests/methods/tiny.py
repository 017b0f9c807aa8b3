"""Overrides that make a run of any method take seconds."""

SHORT_RUN = "steps=4 batch_size=4 checkpoint_every=2 log_every=1 data.synthetic_count=4 data.validation_batches=1 "
SHORT_RUN += "calibration.clips=40 calibration.catalogue_hours=0 optimizer.name=adamw"
# A method that is not named here is trained at its full size.
TINY = {
    "balanced-hash": "model.encoder.layers=0 model.encoder.patch_hidden=0 model.encoder.width=16 "
    "compute_dtype=bfloat16",
    "nafp": "model.encoder.channels=8,4 model.encoder.dim=128 optimizer.learning_rate=1e-4 "
    "loss.hrr_block=2 data.segments=2 data.stride_hops=1",
    "lstm-autoencoder": "model.dim=32 data.segments=2 data.crop_seconds=5",
    "dictionary": "model.atoms=96 batch_size=16",
}


def overrides(method):
    return dict(setting.split("=") for setting in f"{SHORT_RUN} {TINY.get(method, '')}".split())
