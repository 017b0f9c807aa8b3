"""What every registered method must do."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import soxr

from afp_jax import AudioError, Index
from afp_jax.cli.main import main
from afp_jax.methods.recipe import stored_settings
from afp_jax.methods.registry import METHODS, method_class
from afp_jax.methods.saved import SavedModel
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from tests.methods.tiny import overrides
from tests.sounds import RATE, cut, tune

CONFIGS = Path(__file__).parents[2] / "configs"
each_method = pytest.mark.parametrize("method", METHODS)


def train(method, music, workdir):
    flags = [f"--config.{key}={value}" for key, value in overrides(method).items()]
    return main(["train", f"--config={method}", f"--music={music}", f"--workdir={workdir}", *flags])


def best(index, number, start_seconds):
    candidates = index.search(cut(tune(number), start_seconds, 6), rate=RATE).candidates
    return Path(candidates[0].track).name, candidates[0].offset


@pytest.mark.slow
@each_method
def test_train_index_search_remove_and_reopen(method, tmp_path, music):
    assert train(method, music, tmp_path / "run") == 0
    assert "step" in json.loads((tmp_path / "run/metrics.jsonl").read_text().splitlines()[-1])
    assert main(["index", f"--index={tmp_path / 'index'}", f"--model={tmp_path / 'run'}", str(music)]) == 0
    shutil.rmtree(tmp_path / "run")
    index = Index.open(tmp_path / "index")
    assert (index.info().method, index.info().tracks) == (method, 6)
    assert best(index, 3, 6.5) == ("3.wav", pytest.approx(6.5, abs=0.25))

    index.remove(music / "3.wav")
    index = Index.open((tmp_path / "index").rename(tmp_path / "moved"))
    assert best(index, 3, 6.5)[0] != "3.wav"
    assert best(index, 4, 2.0) == ("4.wav", pytest.approx(2.0, abs=0.25))
    assert index.check() == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ush", "dictionary"])
def test_a_key_method_resumes_to_the_same_model(method, tmp_path, music, capsys):
    assert train(method, music, tmp_path) == 0
    finished, metrics = SavedModel.find(tmp_path), (tmp_path / "metrics.jsonl").read_text()
    shutil.rmtree(tmp_path / "checkpoints/4")
    shutil.rmtree(tmp_path / "model")
    assert train(method, music, tmp_path) == 0
    assert "Resuming from step 2 of 4" in capsys.readouterr().err
    assert (SavedModel.find(tmp_path), (tmp_path / "metrics.jsonl").read_text()) == (finished, metrics)


@each_method
def test_the_shipped_model_is_the_one_that_the_recipe_describes(method):
    assert SavedModel.find(method).settings == stored_settings(
        method, method_class(method).default_config().model.to_dict()
    )


@pytest.mark.slow
@each_method
def test_the_shipped_model_matches_rejects_warps_monitors_and_finds_duplicates(method, tmp_path, music):
    index = Index.create(tmp_path / "index", model=method)
    index.add(music)
    match = index.search(0.01 * cut(tune(2), 7.321, 5) + 0.1, rate=RATE).match
    assert (match.track, match.offset) == (str(music / "2.wav"), pytest.approx(7.321, abs=0.1))
    assert index.search(cut(tune(10), 4, 5), rate=RATE).match is None
    assert index.search(np.zeros(5 * RATE), rate=RATE).candidates == ()
    assert index.add_samples("nothing", np.full(5 * RATE, 0.3), rate=RATE).status == "silent"
    with pytest.raises(AudioError, match=r"too short at 0\.40 s; the model needs \d\.\d\d s"):
        index.search(cut(tune(2), 7, 0.4), rate=RATE)

    fast = soxr.resample(cut(tune(2), 7, 6.5), RATE * 1.083, RATE)
    best = index.search(fast, rate=RATE, warp=True).candidates[0]
    assert (best.track, best.offset) == (str(music / "2.wav"), pytest.approx(7, abs=0.3))
    (play,) = index.monitor(np.concatenate([cut(tune(10), 0, 4), cut(tune(3), 2, 14)]), rate=RATE)
    assert (play.track, play.query_start, play.track_end) == pytest.approx((str(music / "3.wav"), 4, 16), abs=2)
    index.add_samples("part", cut(tune(4), 5.02, 13), rate=RATE)
    # As its card says, `dictionary` is too cautious in a catalogue of a few minutes.
    (shared,) = index.duplicates(min_confidence=0.75 if method == "dictionary" else 0.9)
    assert (shared.other, shared.track_start, shared.other_end) == pytest.approx(("part", 5, 13), abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.py")), ids=lambda path: path.stem)
def test_every_config_describes_a_model_with_weights_and_its_loss(path):
    method, _ = tracing.build(configs.load(str(path), {}))
    assert jax.tree.leaves(jax.eval_shape(method.init, jax.random.key(0)))
