"""Submits an afp command to Slurm with one task for each GPU, which is the layout that JAX detects there.

python launch/slurm.py --nodes=4 --gpus_per_node=8 --time=12:00:00 --dry_run -- train --music=... --workdir=...
"""

import shlex
import subprocess
import sys

from absl import app, flags

NODES = flags.DEFINE_integer("nodes", 1, "How many.", lower_bound=1)
GPUS = flags.DEFINE_integer("gpus_per_node", 1, "How many.", lower_bound=1)
CPUS = flags.DEFINE_integer("cpus_per_gpu", 4, "For reading and cropping.", lower_bound=1)
TIME = flags.DEFINE_string("time", "4:00:00", "The job's limit. A run saves before it, and resumes if submitted again.")
OPTIONS = flags.DEFINE_multi_string("sbatch", [], "Another option for sbatch, such as --sbatch=--partition=gpu.")
DRY_RUN = flags.DEFINE_bool("dry_run", False, "Print the command, and submit nothing.")

NOTICE_SECONDS = 120


def main(arguments: list[str]) -> int:
    if len(arguments) < 2:
        raise app.UsageError("name an afp command after --")
    task = [sys.executable, "-m", "afp_jax", arguments[1], "--distributed", *arguments[2:]]
    cpus = f"--cpus-per-task={CPUS.value}"  # Some versions of srun do not inherit it.
    command = [
        *("sbatch", f"--job-name=afp-{arguments[1]}", f"--nodes={NODES.value}", f"--time={TIME.value}", cpus),
        # Every task must see all of its node's GPUs: JAX picks one by the task's local number.
        *(f"--ntasks-per-node={GPUS.value}", f"--gpus-per-node={GPUS.value}"),
        *(f"--signal=TERM@{NOTICE_SECONDS}", "--requeue", *OPTIONS.value),
        f"--wrap={shlex.join(['srun', '--kill-on-bad-exit=1', cpus, *task])}",
    ]
    print(shlex.join(command), flush=True)
    try:
        return 0 if DRY_RUN.value else subprocess.call(command)
    except FileNotFoundError:
        raise app.UsageError("sbatch is not installed") from None


if __name__ == "__main__":
    app.run(main)
