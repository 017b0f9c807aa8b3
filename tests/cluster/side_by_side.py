"""A script that runs FFTs side by side, for `test_deadlock.py`. It needs no pytest, which Colab's versions lack."""

import sys
from concurrent import futures

import jax
import numpy as np

from afp_jax.audio.simulation import tunes
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.saved import SavedModel
from tests.cluster.steps import steps


def fingerprint(rounds):
    """A sound has a whole block for each device, and three threads take turns at it."""
    model = load(SavedModel.find("landmarks"), "landmarks")
    seconds = (jax.device_count() + 0.5) * model.block_sizes[-1] * model.hop_seconds
    sound = np.resize(tunes.tune(0, 5, model.rate), round(seconds * model.rate))
    with futures.ThreadPoolExecutor(3) as pool:
        return len(list(pool.map(model, [sound] * rounds)))


def train(rounds):
    *_, (state, _) = steps("balanced-hash", jax.device_count(), rounds)
    return int(state.step)


if __name__ == "__main__":
    print({"fingerprint": fingerprint, "train": train}[sys.argv[1]](int(sys.argv[2])))
