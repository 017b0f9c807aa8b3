"""A researcher's six jobs, through public names alone. CI runs it on an installed wheel, in an empty folder."""

import os
from pathlib import Path

import flax.linen as nn
import hub
import jax
import numpy as np
import optax
import pandas as pd
import soundfile

import afp_jax
from afp_jax import audio, methods, models
from afp_jax.evaluation import evaluate


class Perceptron(nn.Module):
    dim: int = 64

    @nn.compact
    def __call__(self, mel):
        return nn.Dense(self.dim)(nn.relu(nn.Dense(128)(mel.reshape(len(mel), -1))))


def triplet(references, queries):
    return models.triplet_loss(references.vectors, queries.vectors, margin=0.5)


def spectra(segments):
    return np.abs(np.fft.rfft(segments.reshape(len(segments), 4, -1)))[..., :400].reshape(len(segments), -1) ** 0.5


def indexed(name, model):
    index = afp_jax.Index.create(name, model=model)
    index.add("music")
    best = index.search(clip, rate=RATE).candidates[0]
    assert (Path(best.track).name, round(best.offset)) == ("3.wav", 5), best
    return index


def main():
    # 1. Fingerprints are arrays.
    model = afp_jax.load_model("balanced-hash")
    track, query = jax.jit(model.embed)(tunes[3]), model.embed_query(clip)
    assert (track.vectors @ query.vectors[0]).argmax() * model.hop_seconds == 5
    gradient = jax.grad(lambda model: model.embed_query(clip).vectors[0] @ track.vectors[0])(model)
    assert optax.tree.norm(gradient.params) > 0

    # 2. An index is exported.
    ours = indexed("ours.afp", model)
    ours.export("arrays")
    row = (np.load("arrays/vectors.npy") @ np.asarray(query.vectors[0])).argmax()
    assert pd.read_csv("arrays/tracks.csv").track[np.load("arrays/track_ids.npy")[row]].endswith("3.wav")
    assert np.load("arrays/times.npy")[row] == 5

    # 3 and 5. An encoder, a loss and an optimiser of one's own are trained from Python.
    afp_jax.register_method("perceptron", methods.from_encoder(Perceptron()))
    config = afp_jax.load_config({"method": "perceptron", "steps": 40, "batch_size": 16, "calibration.clips": 200})
    config.data.update(synthetic_count=4, validation_batches=2)
    trained, metrics = afp_jax.train(config, "run", music="music", loss=triplet, optimizer=optax.adam(1e-3))
    assert metrics[-1]["held_out_top1"] > metrics[0]["held_out_top1"]
    indexed("checkpoint.afp", "run/checkpoints/40")

    # 4. Somebody else's embedding needs no training.
    afp_jax.register_method("numpy", methods.from_function(spectra, rate=8000, segment_seconds=1, hop_seconds=0.25))
    theirs = indexed("numpy.afp", afp_jax.calibrate("numpy", music="music", clips=400))
    assert [Path(play.track).name for play in theirs.monitor(tunes[5], rate=RATE)] == ["5.wav"]

    # 6. A model is shared.
    trained.save("upload")
    with hub.serving({"someone/perceptron": Path("upload")}) as (address, _):
        os.environ.update(HF_ENDPOINT=address, HF_HOME=os.path.abspath("hub"), HF_HUB_DISABLE_TELEMETRY="1")
        downloaded = indexed("perceptron.afp", "hf://someone/perceptron")

    print(evaluate([ours, downloaded, theirs], conditions=["clean-3s", "noise5-3s"], clips=12))
    print(f"All six jobs ran with {afp_jax.__file__}.")


RATE = 16_000
tunes = [audio.tune(3_000_000 + number, 15, RATE) for number in range(16)]
clip = tunes[3][5 * RATE : 8 * RATE]
Path("music").mkdir()
for number, tune in enumerate(tunes):
    soundfile.write(f"music/{number}.wav", tune, RATE)
main()
