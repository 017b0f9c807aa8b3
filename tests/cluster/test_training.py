import json
import re
import signal

import pytest

from afp_jax.cluster import HEARTBEAT_SECONDS
from afp_jax.methods.saved import SavedModel
from tests.cluster.processes import PATIENCE_SECONDS, ROOT, afp, cluster, python, started, wait_until

pytestmark = pytest.mark.slow
SETTINGS = "steps=30 log_every=1 checkpoint_every=10 calibration.clips=40 calibration.catalogue_hours=0"


def train(music, workdir, *more):
    overrides = [f"--config.{override}" for override in (*SETTINGS.split(), *more)]
    return "train", f"--config={ROOT / 'configs/smoke.py'}", f"--music={music}", f"--workdir={workdir}", *overrides


def losses(workdir):
    path = workdir / "metrics.jsonl"
    return [json.loads(line)["loss"] for line in path.read_text().splitlines()] if path.exists() else []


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
    assert done.stderr.count("\n") == 3, done.stderr
    assert losses(tmp_path) == pytest.approx(losses(alone), rel=2e-3)


def test_two_processes_of_two_devices_stop_together_on_one_sigterm_and_give_the_losses_of_one(tmp_path, music, alone):
    with started(2, 2, *train(music, tmp_path)) as running:
        wait_until(lambda: len(losses(tmp_path)) >= 3, running)
        running[1].terminate()
        assert [process.wait(PATIENCE_SECONDS) for process in running] == [143, 143]
    stopped_at = len(losses(tmp_path))
    assert (tmp_path / f"checkpoints/{stopped_at}").exists()
    done = cluster(2, 2, *train(music, tmp_path))
    assert f"Resuming from step {stopped_at} of 30" in done.stderr
    assert done.stdout.count("The model is in") == 1
    assert losses(tmp_path) == pytest.approx(losses(alone), rel=2e-3)
    assert SavedModel.find(tmp_path).method == "balanced-hash"


@pytest.mark.parametrize(("how", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)], ids=["SIGTERM", "SIGKILL"])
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


def test_when_a_process_dies_the_other_says_so_and_the_run_resumes_on_other_devices(tmp_path, music, alone, capfd):
    with started(2, 2, *train(music, tmp_path)) as running:
        wait_until(lambda: len(losses(tmp_path)) >= 12, running)
        running[1].kill()
        assert running[0].wait(3 * HEARTBEAT_SECONDS) != 0
    assert re.search("another process has stopped|another task died", capfd.readouterr().err)  # Ours, or JAX's.
    assert "Resuming from step" in afp(1, *train(music, tmp_path)).stderr
    assert losses(tmp_path) == pytest.approx(losses(alone), rel=2e-3)


def test_a_batch_that_the_devices_cannot_share_is_named(tmp_path, music):
    done = afp(4, *train(music, tmp_path, "batch_size=10"), check=False)
    assert (done.returncode, done.stderr) == (
        1,
        "error: config.batch_size is 10, which 4 devices cannot share; use 8 or 12\n",
    )


def test_no_device_holds_a_whole_similarity_or_sinkhorn_matrix_or_the_audio_of_another():
    script = """
from benchmarks.step_memory import arrays, compile_step
compiled = compile_step("configs/smoke.py", {"batch_size": "88", "loss.sampled_codes": "200"})
print(repr({shape for shape, _ in arrays(compiled.as_text())}))
"""
    shapes = python(8, "-c", script.replace("configs/", f"{ROOT}/configs/")).stdout
    for share in ("(154, 1232)", "(132, 1056)", "(77, 200)", "(11, 32768)"):  # 88 crops make 616 pairs, and 528 runs.
        assert share in shapes
    for whole in ("(1232, 1232)", "(1056, 1056)", "(616, 200)", "(200, 616)", "(88, 32768)"):
        assert whole not in shapes
