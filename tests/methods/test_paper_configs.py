"""Each `configs/*_paper.py` does what its paper says, where the shipped recipe does otherwise."""

from pathlib import Path

import jax
import numpy as np
import pytest

from afp_jax import Index
from afp_jax.audio.simulation import tunes
from afp_jax.lookup.nearest_in_bucket import NearestInBucket
from afp_jax.methods import fingerprinter
from afp_jax.methods.fingerprints import Purpose
from afp_jax.methods.registry import method_class
from afp_jax.methods.saved import SavedModel
from afp_jax.training.setup import config as configs

CONFIGS = Path(__file__).parents[2] / "configs"


def paper(name, **overrides):
    config = configs.load(str(CONFIGS / f"{name}_paper.py"), overrides)
    return config, method_class(config.method).from_settings(config.model.to_dict())


@pytest.mark.parametrize(("overrides", "scale"), [({}, 1 / 4.43), ({"loss.sum_frames": "true"}, 128 / 4.43)])
def test_the_lstms_reconstruction_loss_starts_at_one_unless_it_is_summed(overrides, scale):
    config, method = paper("lstm_autoencoder", **{"model.dim": "4", "loss.alpha": "1"}, **overrides)
    params = jax.tree.map(lambda shape: np.zeros(shape.shape), jax.eval_shape(method.init, jax.random.key(0)))
    sound = tunes.tune(0, 4, method.rate)[None]
    loss = jax.jit(lambda: method.loss(params, jax.random.key(0), sound, sound, config)[0])()
    assert loss == pytest.approx(scale * np.log(84), rel=1e-4)  # Without weights, all 84 bins are equally likely.


def test_the_lstm_may_start_with_no_likeness_between_neighbouring_pitches():
    _, method = paper("lstm_autoencoder", **{"model.dim": "16"})
    plain, smooth = (method.init(jax.random.key(0), similar_bins)["lstm"]["input"] for similar_bins in (0, 3))
    assert abs(np.mean(plain[1:] * plain[:-1])) < 0.05
    assert np.mean(smooth[1:] * smooth[:-1]) > 0.8


def test_weighted_bits_keep_near_landmarks_together_where_plain_ones_do_not():
    def kept(inputs):
        method = paper("ush", **{"model.inputs": inputs})[1]
        addresses = np.asarray(jax.jit(lambda: method.tables(method.init(jax.random.key(0))))()["addresses"])
        return np.mean(addresses[1:] == addresses[:-1])

    assert kept("weighted") > 0.5 > 0.1 > kept("bits")


@pytest.mark.parametrize("name", ["dictionary", "ush"])
def test_a_clip_has_the_keys_that_a_track_of_it_would(name):
    model = fingerprinter.build(paper(name)[1], fingerprinter.deserialize(SavedModel.find(name).weights))
    sound = tunes.tune(3, 10, 8000)
    of_track, of_clip = (set(zip(*model(sound, purpose=one), strict=True)) for one in (Purpose.TRACK, Purpose.CLIP))
    assert of_track == of_clip != set()


def test_equation_18_takes_the_nearest_landmark_of_the_bucket_alone():
    fields = np.array([[0, 0, 0], [3, 0, 0], [0, 2, 2], [1, 0, 0], [9, 9, 9]])
    nearest = NearestInBucket(stored=np.array([1, 3, 2]), addresses=np.array([7, 7, 7, 5, 6]), fields=fields)
    positions, rows = nearest(np.array([4, 0, 1]))  # Landmark 3 is nearer to 0, but has another address.
    assert (positions.tolist(), rows.tolist()) == ([1, 2], [2, 0])


def test_an_index_that_keeps_its_landmarks_places_a_clip(tmp_path):
    shipped, sounds = SavedModel.find("ush"), [tunes.tune(seed, 30, 8000) for seed in range(3)]
    model = SavedModel("ush", paper("ush")[0].model.to_dict(), shipped.calibration, shipped.weights)
    model.write(tmp_path / "model")
    index = Index.create(tmp_path / "index", model=tmp_path / "model")
    for number, sound in enumerate(sounds):
        index.add_samples(str(number), sound, rate=8000)
    best = index.search(sounds[1][256 * 250 :][:80_000], rate=8000).candidates[0]
    assert (best.track, best.offset) == ("1", pytest.approx(8, abs=0.05))
