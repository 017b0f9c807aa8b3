"""`tests/data/recipe-*` hold the configs that runs stored under earlier recipes. Never make them anew."""

import json
import shutil
from pathlib import Path

import pytest
from etils import epath
from flax.traverse_util import flatten_dict, unflatten_dict

from afp_jax.errors import TrainingError
from afp_jax.methods.recipe import stored_settings
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing

ROOT = Path(__file__).parents[2]
STORED, SECOND = (
    dict(map(json.loads, (ROOT / f"tests/data/recipe-{number}/configs.jsonl").read_text().splitlines()))
    for number in (1, 2)
)


def stopped(folder, config):
    (folder / "checkpoints/250").mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(config))
    return epath.Path(folder)


def resumed(name, workdir, **overrides):
    config = configs.load(str(ROOT / name) if name.endswith(".py") else name, overrides, workdir)
    configs.verify(config, workdir)
    return json.loads(config.to_json())


@pytest.mark.parametrize("name", STORED)
def test_the_command_that_began_a_run_gives_its_config_again_at_every_resume(name, tmp_path):
    before = STORED[name]
    now = resumed(name, stopped(tmp_path, before))
    assert stored_settings(now["method"], now["model"]) == before["model"]  # Even one more key would change the digest.
    for section in ("optimizer", "data", "distortions", "loss"):
        assert now.get(section, {}).items() >= before.get(section, {}).items()
    assert (now["data"]["crowd_share"], now["distortions"]["speaker_share"]) == (0, 0)
    assert resumed(name, stopped(tmp_path, now)) == now


@pytest.mark.parametrize("name", SECOND)
def test_a_run_of_the_second_recipe_resumes_with_every_setting_that_it_had(name, tmp_path):
    before = SECOND[name]
    now = resumed(name, stopped(tmp_path, before))
    assert stored_settings(now["method"], now["model"]) == stored_settings(before["method"], before["model"])
    assert flatten_dict(now).items() >= flatten_dict(before).items()
    assert resumed(name, stopped(tmp_path, now)) == now


def test_a_run_that_starts_from_an_earlier_model_takes_its_settings_even_once_that_is_gone(tmp_path):
    model = shutil.copytree(ROOT / "tests/data/format-1/index/model", tmp_path / "model")
    now = resumed("balanced-hash", epath.Path(tmp_path / "run"), start_from=str(model))
    assert stored_settings(now["method"], now["model"]) == json.loads((model / "model.json").read_text())["settings"]
    shutil.rmtree(model)
    assert resumed("balanced-hash", stopped(tmp_path / "run", now), start_from=str(model)) == now


@pytest.mark.parametrize(
    ("name", "then", "recipe"),
    [
        ("lstm_autoencoder", {"loss.reciprocal_distance": True, "loss.semi_hard": False}, 1),
        ("lstm_autoencoder", {"loss.sum_frames": True, "init.similar_bins": 0.0, "loss.semitones": [-1, 0, 1]}, 2),
        ("dictionary", {"model.clip_shifts": 4, "model.clip_fanout": 4}, 1),
        ("ush", {"model.keeps_landmarks": False, "model.landmarks.peak_bins": 4}, 1),
        ("ush", {"steps": 1000, "loss.quantization": 0.05, "model.inputs": "bits"}, 2),
        ("balanced_hash", {"loss.sampled_softmax": False}, 2),
    ],
)
def test_a_run_of_a_paper_config_keeps_what_has_been_corrected_since(name, then, recipe, tmp_path):
    path = f"configs/{name}_paper.py"
    today = flatten_dict(resumed(path, epath.Path(tmp_path)), sep=".")
    assert all(today[key] != value for key, value in then.items())
    absent = ("semi_hard", "teacher_forcing", "_scale", "inputs", "balanced")
    absent += ("recipe", "sum_frames", "similar_bins", "clip_shifts", "keeps_landmarks") * (recipe == 1)
    stored = {key: value for key, value in (today | then | {"recipe": recipe}).items() if not key.endswith(absent)}
    now = resumed(path, stopped(tmp_path, unflatten_dict(stored, ".")))
    assert flatten_dict(now, sep=".").items() >= then.items()
    assert resumed(path, stopped(tmp_path, now)) == now


def test_an_override_that_equals_a_default_of_today_is_kept(tmp_path):
    before = json.loads(json.dumps(STORED["balanced-hash"]))
    before["model"]["encoder"]["dim"] = 256
    encoder = resumed("balanced-hash", stopped(tmp_path, before), **{"model.encoder.dim": "256"})["model"]["encoder"]
    assert (encoder["dim"], encoder["patches"]) == (256, 9)


@pytest.mark.parametrize(
    ("key", "value"), [("model.encoder.patches", "4"), ("distortions.speaker_share", "0.5"), ("model.spare_bits", "8")]
)
def test_a_command_that_has_changed_is_still_refused(key, value, tmp_path):
    with pytest.raises(TrainingError, match=f"{key} was"):
        resumed("balanced-hash", stopped(tmp_path, STORED["balanced-hash"]), **{key: value})


def test_a_run_of_todays_recipe_does_not_fall_back(tmp_path):
    today = json.loads(configs.load("balanced-hash", {"model.encoder.layers": "2"}).to_json())
    with pytest.raises(TrainingError, match="layers was 2 and is 1"):
        resumed("balanced-hash", stopped(tmp_path, today))


def test_a_new_run_may_still_ask_for_the_longer_segments_of_the_first_recipe():
    method, batcher = tracing.build(
        configs.load("balanced-hash", {"model.encoder.patches": "9", "data.stride_hops": "5"})
    )
    assert batcher.kept == method.segment_samples + 4 * 5 * method.hop_samples
