import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[1] / "launch"
COMMAND = ["train", "--music=gs://b/it's $(here); `x`", "--workdir=a b"]
TASK = ["-m", "afp_jax", "train", "--distributed", *COMMAND[1:]]


def dry_run(script, *flags):
    command = [sys.executable, LAUNCH / script, *flags, "--dry_run", "--", *COMMAND]
    return [shlex.split(line) for line in subprocess.check_output(command, text=True).splitlines()]


def test_the_tpu_launcher_installs_and_runs_on_every_worker_with_its_words_quoted():
    install, train = dry_run("tpu.py", "--tpu=pod", "--zone=z", "--install=a[tpu] @ b", "--foreground")
    assert install[:-1] == train[:-1] == shlex.split("gcloud compute tpus tpu-vm ssh pod --zone=z --worker=all")
    assert shlex.split(install[-1].removeprefix("--command=")) == ["python3", "-m", "pip", "install", "a[tpu] @ b"]
    assert shlex.split(train[-1].removeprefix("--command=")) == ["python3", *TASK]


def test_the_slurm_launcher_starts_a_task_for_each_gpu_with_its_words_quoted():
    (words,) = dry_run("slurm.py", "--nodes=4", "--gpus_per_node=8", "--sbatch=--partition=gpu")
    assert {"sbatch", "--nodes=4", "--ntasks-per-node=8", "--gpus-per-node=8", "--partition=gpu"} < set(words)
    srun = shlex.split(words[-1].removeprefix("--wrap="))
    assert (srun[0], srun[-len(TASK) :]) == ("srun", TASK)


@pytest.mark.slow
def test_a_job_on_a_host_is_detached_starts_once_and_can_be_watched_and_stopped(tmp_path):
    def on_host(*words):
        """Runs what gcloud would hand to the host's shell."""
        command = words[-1].removeprefix("--command=")
        return subprocess.run(command, shell=True, env=environment, cwd=tmp_path, capture_output=True, text=True)

    def launched(*command):
        flags = "--tpu=pod", "--zone=z", f"--python={sys.executable}", "--dry_run", "--"
        return shlex.split(subprocess.check_output([sys.executable, LAUNCH / "tpu.py", *flags, *command], text=True))

    def wait_for(text):
        deadline = time.monotonic() + 60
        while text not in on_host(*status).stdout:
            assert time.monotonic() < deadline

    # It waits to open this pipe for its flags, so it runs until it is stopped, and never joins a cluster.
    os.mkfifo(tmp_path / "flags")
    environment = {**os.environ, "XDG_STATE_HOME": str(tmp_path)}
    train, status, stop = launched("train", "--flagfile=flags"), launched("status"), launched("stop")
    try:
        assert "started, with its log in" in on_host(*train).stdout
        again, other = on_host(*train), on_host(*launched("train", "--flagfile=flags"))
        assert (again.returncode, "has been started already" in again.stdout) == (0, True)
        assert (other.returncode, "another job is running" in other.stdout) == (1, True)
        assert ": running" in on_host(*status).stdout
    finally:
        on_host(*stop)
    wait_for("not running")
    on_host(*launched("index", "--no_such_flag"))
    wait_for("not running; its last line: error: Unknown command line flag 'no_such_flag'")
    assert "no_such_flag" in on_host(*launched("logs")).stdout
