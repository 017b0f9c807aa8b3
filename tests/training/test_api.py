"""Training from Python, with a model so small that a run takes a few seconds."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from etils import epath

import afp_jax
from afp_jax import Index, ModelError, TrainingError, load_config, load_model, models, train
from afp_jax.training.setup import config as configs
from tests.sounds import RATE, cut, tune, write

SMALL = {
    "steps": 4,
    "batch_size": 4,
    "log_every": 2,
    "checkpoint_every": 2,
    "optimizer.name": "adamw",
    "data": dict(synthetic_count=4, validation_batches=2),
    "model.encoder": dict(layers=0, patch_hidden=0, width=16),
    "loss.sampled_codes": 64,
}
CONFIG_FILE = """
import optax
from afp_jax import load_config

def get_config():
    return load_config({small})

def get_loss(config):
    return lambda references, queries: (config.loss.temperature + 0 * queries.vectors.sum(), {{"mine": 7.0}})

def get_optimizer(config):
    return optax.sgd(0.1)
"""


def held_out(line):
    return {name: value for name, value in line.items() if name.startswith("held_out")}


def same(ours, theirs):
    return all(map(np.array_equal, jax.tree.leaves(ours), jax.tree.leaves(theirs)))


def triplet(references, queries):
    assert (references.vectors.shape[1:], queries.relaxed_codes.shape[1:]) == ((256,), (16,))
    return models.triplet_loss(references.vectors, queries.vectors, 0.5)


@pytest.fixture(scope="module")
def run(tmp_path_factory, music):
    workdir = tmp_path_factory.mktemp("run")
    return workdir, *train(SMALL | {"profile_steps": 2}, workdir, music=music, calibrate=False)


@pytest.mark.slow
def test_a_run_gives_its_model_and_its_metrics_from_step_0(run):
    workdir, model, metrics = run
    assert metrics == [json.loads(line) for line in (workdir / "metrics.jsonl").read_text().splitlines()]
    assert [line["step"] for line in metrics] == [0, 2, 4]
    assert metrics[0].keys() == metrics[-1].keys() >= {"loss", "held_out_top1"}
    assert same(model, load_model(workdir))
    assert '"validation_batches": 2' in (workdir / "model/README.md").read_text()
    (trace,) = workdir.glob("profile/plugins/profile/*/*.xplane.pb")
    assert b"jit_step" in trace.read_bytes()


@pytest.mark.slow
def test_the_same_weights_get_the_same_validation_at_any_seed(run, tmp_path, music):
    workdir, _, metrics = run
    again = train(SMALL | {"seed": 5, "start_from": str(workdir)}, tmp_path, music=music, calibrate=False).metrics
    assert held_out(again[0]) == held_out(metrics[-1]) != held_out(metrics[0])


@pytest.mark.slow
def test_a_finished_run_is_extended_and_any_checkpoint_that_it_keeps_can_be_indexed(run, tmp_path, music):
    workdir, more = Path(shutil.copytree(run[0], tmp_path / "run")), SMALL | {"steps": 8, "keep_checkpoints": 3}
    model, metrics = train(more, workdir, music=music, calibrate=False)
    assert (metrics[:3], [line["step"] for line in metrics[3:]]) == (run[2], [6, 8])
    assert same(load_model(workdir / "checkpoints/8"), model)
    assert same(load_model(workdir / "checkpoints/4"), run[1])
    assert not same(load_model(workdir), run[1])
    index = Index.create(tmp_path / "index", model=workdir / "checkpoints/6")
    index.add(music)
    assert index.search(cut(tune(3), 4, 5), rate=RATE).candidates[0].track == str(music / "3.wav")

    assert configs.load(SMALL | {"steps": 8}, {}, epath.Path(workdir)).keep_checkpoints == 3
    with pytest.raises(ModelError, match="no such checkpoint; the run has 4, 6, 8"):
        load_model(workdir / "checkpoints/2")
    with pytest.raises(TrainingError, match="steps was 8 and is 6"):
        train(more | {"steps": 6}, workdir, music=music)
    shutil.rmtree(workdir / "checkpoints/8")
    shutil.rmtree(workdir / "model")
    with pytest.raises(TrainingError, match="steps was 8 and is 10"):
        train(more | {"steps": 10}, workdir, music=music)
    with pytest.raises(ModelError, match=r"has not finished; name one of its checkpoints, such as .*/6$"):
        load_model(workdir)
    shutil.rmtree(workdir / "checkpoints/6/default/ocdbt.process_0")
    with pytest.raises(ModelError, match="the checkpoint is damaged"):
        load_model(workdir / "checkpoints/6")


@pytest.mark.slow
def test_a_loss_and_an_optimiser_of_ones_own_train_all_but_the_frozen_part(run, tmp_path, music):
    write(tmp_path / "validation/a.wav", tune(10))
    settings = {"optimizer": dict(frozen="encoder/strip", accumulate=2, clip_norm=1.0), "start_from": str(run[0])}
    config, folders = SMALL | settings, dict(music=music, validation=tmp_path / "validation")
    model, metrics = train(config, tmp_path / "run", **folders, loss=triplet, optimizer=optax.sgd(1.0), calibrate=False)
    before, after = run[1].params, model.params
    assert same(before["encoder"]["strip"], after["encoder"]["strip"])
    assert same(before["quantizer"], after["quantizer"])  # This loss gives it no gradient, and SGD has no decay.
    assert not same(before["encoder"]["projection"], after["encoder"]["projection"])
    assert "vector_loss" not in metrics[-1]
    assert held_out(metrics[0]) != held_out(run[2][-1])
    assert json.loads((tmp_path / "run/audio.json").read_text())["music"][0] == 6 + 4  # None of the six is held out.
    with pytest.raises(TrainingError, match=r"custom\.loss was 'triplet' and is '', custom\.optimizer was True"):
        train(config, tmp_path / "run", **folders)


@pytest.mark.slow
@pytest.mark.usefixtures("own_methods")
def test_a_config_file_may_give_the_loss_and_the_optimiser(afp, tmp_path, music):
    (tmp_path / "config.py").write_text(CONFIG_FILE.format(small=SMALL | {"calibration.clips": 40}))
    flags = f"--config={tmp_path / 'config.py'}", "--config.loss.temperature=0.5", f"--validation={music}"
    assert afp("train", *flags, f"--music={music}", f"--workdir={tmp_path / 'run'}")[0] == 0
    last = json.loads((tmp_path / "run/metrics.jsonl").read_text().splitlines()[-1])
    assert (last["loss"], last["mine"]) == (0.5, 7)
    assert json.loads((tmp_path / "run/config.json").read_text())["custom"]["optimizer"]


@pytest.mark.slow
def test_calibrating_keeps_the_weights_and_the_card(run, tmp_path, music):
    model = afp_jax.calibrate(run[1], music=music, clips=40)
    assert (run[1].is_calibrated, model.is_calibrated, same(model, run[1])) == (False, True, True)
    model.save(tmp_path)
    assert '>   "batch_size": 4' in (tmp_path / "README.md").read_text()


def test_a_checkpoint_of_the_first_release_is_a_model():
    model = load_model(Path(__file__).parents[1] / "data/format-1/run/checkpoints/2")
    assert (model.name, model.is_calibrated) == ("ush", False)


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        ({"stepz": 3}, {}, "the config: .*stepz"),
        ({"steps": "many"}, {}, "the config: .*steps"),
        ({"method": "unheard-of"}, {}, "unheard-of, is not registered"),
        (3, {}, "must be a ConfigDict or a dict"),
        (SMALL, dict(loss=lambda references, queries: queries.vectors[:, 0]), "must give a scalar"),
        (SMALL, dict(loss="triplet"), "must be a function"),
        (SMALL, dict(optimizer=optax.adam), "must be an optax.GradientTransformation"),
        ("landmarks", dict(loss=triplet), "takes no loss"),
        ("dictionary", dict(optimizer=optax.sgd(1.0)), "takes no optimizer"),
        (SMALL, dict(noise="s3://bucket"), "noise must be a folder or a gs:// path"),
    ],
)
def test_a_mistake_is_named_before_any_audio_is_read(tmp_path, config, options, message):
    with pytest.raises(afp_jax.AfpError, match=message):
        train(config, tmp_path / "run", music=tmp_path / "missing", **options)
    assert not (tmp_path / "run").exists()


def test_a_loaded_config_refuses_a_misspelt_key():
    with pytest.raises(AttributeError, match="learning_rte"):
        load_config("nafp").optimizer.learning_rte = 1.0
