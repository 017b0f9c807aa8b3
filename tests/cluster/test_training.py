import json
import re
import signal
import subprocess
import tempfile

import pytest

from afp_jax.machine.cluster import HEARTBEAT_SECONDS
from afp_jax.methods.saved import SavedModel
from tests.cluster.processes import PATIENCE_SECONDS, ROOT, afp, cluster, python, started, wait_until

pytestmark = pytest.mark.slow
SETTINGS = "steps=30 log_every=1 checkpoint_every=10 calibration.clips=40 calibration.catalogue_hours=0"


def train(music, workdir, *more):
    overrides = [f"--config.{override}" for override in (*SETTINGS.split(), *more)]
    return "train", f"--config={ROOT / 'configs/smoke.py'}", f"--music={music}", f"--workdir={workdir}", *overrides


def losses(workdir):
    path = workdir / "metrics.jsonl"
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return [row["loss"] for row in rows if row["step"]]


@pytest.fixture(scope="module")
def alone(tmp_path_factory, music):
    """An uninterrupted run on one device."""
    workdir = tmp_path_factory.mktemp("alone")
    afp(1, *train(music, workdir))
    assert len(losses(workdir)) == 30
    return workdir


def test_four_devices_with_a_data_set_and_loader_processes_give_the_losses_of_one(tmp_path, music, alone):
    afp(1, "prepare", f"--dataset={tmp_path / 'data'}", music)
    done = afp(4, *train(tmp_path / "data", tmp_path, "loader_processes=2"))
    lines = [line for line in done.stderr.splitlines() if not line.startswith("Step ")]
    assert (len(lines), lines[0]) == (4, "Training on 4 CPU devices"), done.stderr
    assert re.search(r"Step 30 of 30: loss [\d.]+, [\d,]+ pairs a second, \d+ % of the time waiting", done.stderr)
    assert losses(tmp_path) == pytest.approx(losses(alone), rel=2e-3)


def test_two_processes_stop_together_on_one_sigterm_or_one_death_and_give_the_losses_of_one(
    tmp_path, music, alone, capfd
):
    with started(2, 2, *train(music, tmp_path)) as running:
        wait_until(lambda: len(losses(tmp_path)) >= 3, running)
        running[1].terminate()
        assert [process.wait(PATIENCE_SECONDS) for process in running] == [143, 143]
    stopped_at = len(losses(tmp_path))
    assert (tmp_path / f"checkpoints/{stopped_at}").exists()
    assert any((tmp_path / "compiled").glob("*step*"))

    with started(2, 2, *train(music, tmp_path)) as running:
        wait_until(lambda: len(losses(tmp_path)) >= max(12, stopped_at + 2), running)
        running[1].kill()
        assert running[0].wait(3 * HEARTBEAT_SECONDS) != 0
    printed = capfd.readouterr().err
    assert f"Resuming from step {stopped_at} of 30" in printed
    assert re.search("another process has stopped|another task died", printed)  # Ours, or JAX's.

    assert "Resuming from step" in afp(1, *train(music, tmp_path)).stderr  # It goes on with other devices.
    assert losses(tmp_path) == pytest.approx(losses(alone), rel=2e-3)


@pytest.mark.parametrize(("how", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_stopped_run_ends_exactly_as_the_uninterrupted_one(tmp_path, music, alone, how, status):
    with started(1, 1, *train(music, tmp_path)) as running:
        wait_until(lambda: len(losses(tmp_path)) >= 12, running)
        running[0].send_signal(how)
        assert running[0].wait(PATIENCE_SECONDS) == status
    reached = len(losses(tmp_path))
    resumed = int(afp(1, *train(music, tmp_path)).stderr.partition("Resuming from step ")[2].split()[0])
    assert resumed == reached if how == signal.SIGTERM else resumed in (10, 20)
    assert losses(tmp_path) == losses(alone)
    assert SavedModel.find(tmp_path) == SavedModel.find(alone)


def test_a_workdir_that_the_hosts_do_not_share_is_refused_at_the_start(tmp_path, music, monkeypatch, capfd):
    popen, folders = subprocess.Popen, (tempfile.mkdtemp(dir=tmp_path) for _ in range(2))
    monkeypatch.setattr(subprocess, "Popen", lambda *args, **kwargs: popen(*args, **kwargs, cwd=next(folders)))
    with started(2, 1, *train(music, "run")) as running:
        assert [process.wait(PATIENCE_SECONDS) for process in running] == [1, 1]
    printed = capfd.readouterr().err
    assert "error: run: process 1 does not see what process 0 writes there" in printed
    assert "Reading the audio" not in printed


def test_the_doctor_checks_the_hosts_the_workdir_and_training(tmp_path):
    lines = cluster(2, 1, "doctor", f"--workdir={tmp_path}").stdout.splitlines()
    names = ["versions", "devices", "hosts", "workdir", "fingerprints", "training"]
    assert [line.partition(":")[0].split() for line in lines] == [["ok", name] for name in names]
    assert "2 CPU devices on 2 hosts" in lines[1]
    assert re.search(r"train [\d,]+ pairs a second, and one loader for each host crops [\d,]+", lines[5])
    assert [path.name for path in tmp_path.iterdir()] == ["compiled"]  # It tries the cache that a run would use.


def test_a_batch_that_the_devices_cannot_share_is_named(tmp_path, music):
    done = afp(4, *train(music, tmp_path, "batch_size=10"), check=False)
    assert (done.returncode, done.stderr) == (
        1,
        "error: config.batch_size is 10, which 4 devices cannot share; use 8 or 12\n",
    )


def test_no_device_holds_a_whole_similarity_or_sinkhorn_matrix_or_the_audio_of_another():
    script = """
from benchmarks.speed.training.memory import arrays, compile_step
compiled = compile_step("configs/smoke.py", {"batch_size": "88", "loss.sampled_codes": "200"})
print(repr({shape for shape, _ in arrays(compiled.as_text())}))
"""
    shapes = python(8, "-c", script.replace("configs/", f"{ROOT}/configs/")).stdout
    for share in ("(154, 1232)", "(77, 200)", "(11, 65536)"):  # 88 crops make 616 pairs.
        assert share in shapes
    for whole in ("(1232, 1232)", "(616, 200)", "(200, 616)", "(88, 65536)"):
        assert whole not in shapes
