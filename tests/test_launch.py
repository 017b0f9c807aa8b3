import shlex
import subprocess
import sys
from pathlib import Path

LAUNCH = Path(__file__).parents[1] / "launch"
COMMAND = ["train", "--music=gs://b/it's $(here); `x`", "--workdir=a b"]
TASK = ["-m", "afp_jax", "train", "--distributed", *COMMAND[1:]]


def dry_run(script, *flags):
    command = [sys.executable, LAUNCH / script, *flags, "--dry_run", "--", *COMMAND]
    return [shlex.split(line) for line in subprocess.check_output(command, text=True).splitlines()]


def test_the_tpu_launcher_installs_and_runs_on_every_worker_with_its_words_quoted():
    install, train = dry_run("tpu.py", "--tpu=pod", "--zone=z", "--install=a[tpu] @ b")
    assert install[:-1] == train[:-1] == shlex.split("gcloud compute tpus tpu-vm ssh pod --zone=z --worker=all")
    assert shlex.split(install[-1].removeprefix("--command=")) == ["python3", "-m", "pip", "install", "a[tpu] @ b"]
    assert shlex.split(train[-1].removeprefix("--command=")) == ["python3", *TASK]


def test_the_slurm_launcher_starts_a_task_for_each_gpu_with_its_words_quoted():
    (words,) = dry_run("slurm.py", "--nodes=4", "--gpus_per_node=8", "--sbatch=--partition=gpu")
    assert {"sbatch", "--nodes=4", "--ntasks-per-node=8", "--gpus-per-node=8", "--partition=gpu"} < set(words)
    srun = shlex.split(words[-1].removeprefix("--wrap="))
    assert (srun[0], srun[-len(TASK) :]) == ("srun", TASK)
