import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from absl import flags
from etils import epath

from afp_jax import Index
from afp_jax.audio.simulation import acoustics
from afp_jax.cli import common
from afp_jax.cli.main import main
from afp_jax.errors import TrainingError
from afp_jax.matching.calibration import Evidence
from afp_jax.methods.balanced_hash import BalancedHash
from afp_jax.methods.saved import SavedModel
from afp_jax.training.calibration.calibrate import fit
from afp_jax.training.calibration.trials import Trial
from afp_jax.training.data import corpus
from afp_jax.training.setup import config as configs
from afp_jax.training.workdir import MetricsLog, write_json
from tests.sounds import RATE, cut, tune, write

pytestmark = pytest.mark.slow
SMOKE = Path(__file__).parents[2] / "configs/smoke.py"


def train(music, workdir, *flags):
    return main(["train", f"--config={SMOKE}", f"--music={music}", f"--workdir={workdir}", *flags])


def metrics(workdir):
    return [json.loads(line) for line in (workdir / "metrics.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def workdir(tmp_path_factory, music):
    workdir = tmp_path_factory.mktemp("run")
    assert train(music, workdir) == 0
    return workdir


def test_the_loss_is_the_sum_of_its_parts_and_falls(workdir):
    lines = metrics(workdir)
    loss = configs.load(str(SMOKE), {}).loss
    assert [line["step"] for line in lines] == list(range(0, 61, 5))
    for line in lines:
        weighted = sum(loss[f"{part}_weight"] * line[f"{part}_loss"] for part in ("clustering", "prefix", "redundancy"))
        assert line["loss"] == pytest.approx(line["vector_loss"] + line["code_loss"] + weighted)
    assert np.mean([line["loss"] for line in lines[-3:]]) < 0.9 * lines[1]["loss"]
    assert lines[-1]["held_out_top1"] > 0.2  # Chance is 1 in 84.


def test_the_exported_model_indexes_matches_and_rejects(tmp_path, workdir, music):
    index = Index.create(tmp_path / "index", model=workdir)
    index.add(music)
    match = index.search(cut(tune(3), 4, 3), rate=RATE).match
    assert (match.track, match.offset) == (str(music / "3.wav"), pytest.approx(4, abs=0.05))
    assert index.search(cut(tune(10), 4, 3), rate=RATE).match is None


def test_a_resumed_run_ends_as_the_uninterrupted_one_did(tmp_path, workdir, music, capsys):
    stopped = Path(shutil.copytree(workdir, tmp_path / "run"))
    shutil.rmtree(stopped / "checkpoints/60")
    shutil.rmtree(stopped / "model")
    assert train(music, stopped) == 0
    assert "Resuming from step 30 of 60" in capsys.readouterr().err
    assert metrics(stopped) == metrics(workdir)
    assert SavedModel.find(stopped) == SavedModel.find(workdir)


def test_a_run_that_starts_from_a_model_begins_where_that_one_ended(tmp_path, workdir, music, capsys):
    flags = f"--config.start_from={workdir}", "--config.steps=5", "--config.calibration.clips=20"
    assert train(music, tmp_path / "more", *flags) == 0
    assert metrics(tmp_path / "more")[1]["loss"] < 0.9 * metrics(workdir)[1]["loss"]
    assert train(music, tmp_path / "other", "--config.start_from=balanced-hash") == 1
    assert "balanced-hash: a run cannot start from this model" in capsys.readouterr().err


def test_a_changed_config_is_named(workdir, music, capsys):
    assert train(music, workdir, "--config.loss.temperature=0.2") == 1
    assert "loss.temperature was 0.09 and is 0.2" in capsys.readouterr().err


def test_a_damaged_checkpoint_is_named(tmp_path, workdir, music, capsys):
    damaged = Path(shutil.copytree(workdir, tmp_path / "run"))
    for path in damaged.glob("checkpoints/60/default/**/*"):
        if path.is_file():
            path.write_bytes(b"damaged")
    assert train(music, damaged) == 1
    assert "checkpoints/60: cannot be restored" in capsys.readouterr().err


def test_a_config_file_needs_only_the_keys_that_it_changes_and_a_misspelt_one_is_named(tmp_path):
    path = tmp_path / "config.py"
    path.write_text(
        "from ml_collections import ConfigDict\nget_config = lambda: ConfigDict({'loss': {'temperature': 0.3}})"
    )
    config = configs.load(str(path), {"distortions.stretch_acoustics": "False"})
    assert (config.loss.temperature, config.model.quantizer.bits) == (0.3, 16)
    assert config.distortions.stretch_acoustics is False
    path.write_text(path.read_text().replace("temperature", "temprature"))
    with pytest.raises(TrainingError, match="temprature"):
        configs.load(str(path), {})


def test_a_line_of_metrics_that_a_crash_cut_short_is_dropped(tmp_path):
    (tmp_path / "metrics.jsonl").write_text('{"step": 1}\n{"step": 2}\n{"ste')
    MetricsLog(epath.Path(tmp_path), 5).write(6, {"loss": 1.0})
    assert [line["step"] for line in metrics(tmp_path)] == [1, 2, 6]


def test_held_out_audio_is_never_trained_on_and_bad_files_are_skipped(tmp_path, music):
    for seed in range(3):
        write(tmp_path / f"noise/{seed}.wav", acoustics.noise(100 + seed, 2, RATE))
    (tmp_path / "noise/broken.wav").write_text("words")
    warnings, folders = [], corpus.Folders(music, noise=tmp_path / "noise")
    trained, held_out = corpus.load(folders, configs.load(str(SMOKE), {}).data, 8000, warnings.append)
    assert (len(trained.tracks), len(held_out.tracks), len(warnings)) == (5, 1, 2)
    assert warnings[1].endswith("1 of 4 files are skipped")
    assert (len(trained.noise.sounds), len(held_out.noise.sounds)) == (
        2 + 4 + 4,
        1 + 4 + 4,
    )  # With synthetic noises and crowds.
    for bank in ("music", "layers", "noise", "rooms", "mics"):
        ours, theirs = ({sound.tobytes() for sound in getattr(part, bank).sounds} for part in (trained, held_out))
        assert ours.isdisjoint(theirs)


def test_calibration_recovers_known_odds_and_a_known_lag():
    rng = np.random.default_rng(0)
    evidence = [Evidence(z, 6, similarity) for z, similarity in rng.uniform((5, 0.3), (15, 0.9), (8000, 2))]
    chances = np.array([1 / (1 + np.exp(3 - 8 * np.log(one.z / 6))) for one in evidence])
    right = rng.random(len(chances)) < chances
    fitted = fit([Trial(one, True, hit, 0.04 * (1 - one.similarity)) for one, hit in zip(evidence, right, strict=True)])
    assert np.abs(1 / (1 + np.exp([-fitted.log_odds(one) for one in evidence])) - chances).max() < 0.05
    assert fitted.lag(evidence[0]._replace(similarity=0.5)) == pytest.approx(0.02, abs=0.001)


def test_a_gradient_that_is_not_finite_stops_the_run_and_keeps_the_last_checkpoint(
    tmp_path, workdir, music, monkeypatch, capsys
):
    stopped = Path(shutil.copytree(workdir, tmp_path / "run"))
    shutil.rmtree(stopped / "checkpoints/60")

    def loss(self, params, *_, **__):
        return jnp.sqrt(0 * jnp.abs(params["quantizer"]["linear"]["kernel"]).sum()), {}

    monkeypatch.setattr(BalancedHash, "loss", loss)
    assert train(music, stopped, f"--noise={music}") == 1
    printed = capsys.readouterr().err
    assert "not finite at step 31" in printed
    assert "the run began with other noise" in printed
    assert [path.name for path in stopped.glob("checkpoints/*")] == ["30"]


def test_tensorboard_gets_the_metrics(workdir):
    (events,) = workdir.glob("tensorboard/events.*")
    assert events.read_bytes().count(b"held_out_top1") == 3


def test_a_path_in_a_bucket_keeps_its_scheme_and_is_written_through_epath(monkeypatch):
    values, written = flags.FlagValues(), {}
    flags.DEFINE_string("workdir", "gs://bucket/run", "", flag_values=values)
    values.mark_as_parsed()
    bucket = common.location(values, "workdir")
    monkeypatch.setattr(type(bucket), "mkdir", lambda *_, **__: None)
    monkeypatch.setattr(type(bucket), "write_bytes", lambda path, contents: written.update({str(path): contents}))
    write_json(bucket / "config.json", 7)
    assert written == {"gs://bucket/run/config.json": b"7\n"}


def test_recalibrating_keeps_the_weights_and_does_not_overwrite_a_run(tmp_path, workdir, music, capsys):
    for seed in range(9):
        write(tmp_path / f"speech/{seed}.wav", acoustics.noise(4 * seed + 3, 8, RATE))
    options = f"--recalibrate={workdir}", f"--speech={tmp_path / 'speech'}"
    assert train(music, tmp_path / "new", *options) == 0
    before, after = SavedModel.find(workdir), SavedModel.find(tmp_path / "new")
    assert after.digest == before.digest
    assert after.calibration != before.calibration
    assert train(music, workdir, *options) == 1
    assert "use a new workdir" in capsys.readouterr().err
    assert SavedModel.find(workdir) == before


def test_speech_is_content_and_noise_and_its_held_out_voices_are_never_trained_on(tmp_path, music):
    for seed in range(3):
        write(tmp_path / f"speech/{seed}.wav", acoustics.noise(4 * seed + 103, 4, RATE))
    folders = corpus.Folders(music, speech=tmp_path / "speech")
    trained, held_out = corpus.load(folders, configs.load(str(SMOKE), {}).data, 8000, print)
    assert (len(trained.spoken), len(held_out.spoken)) == (2, 1)
    for bank in (trained.music, trained.layers, trained.noise):
        sounds = {sound.tobytes() for sound in bank.sounds}
        assert [voice.tobytes() in sounds for voice in (*trained.spoken, *held_out.spoken)] == [True, True, False]
