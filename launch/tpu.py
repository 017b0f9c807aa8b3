"""Runs an afp command on every host of a Cloud TPU slice that exists already. It needs the gcloud command.

python launch/tpu.py --tpu=NAME --zone=ZONE --install='afp-jax[tpu] @ git+URL' --dry_run -- train --music=gs://...
"""

import shlex
import subprocess

from absl import app, flags

TPU = flags.DEFINE_string("tpu", None, "The slice's name.", required=True)
ZONE = flags.DEFINE_string("zone", None, "Its zone.", required=True)
PROJECT = flags.DEFINE_string("project", None, "By default, gcloud's own.")
PYTHON = flags.DEFINE_string("python", "python3", "On the hosts. It must be 3.11 or later.")
INSTALL = flags.DEFINE_string("install", None, "A requirement that pip installs on each host first.")
DRY_RUN = flags.DEFINE_bool("dry_run", False, "Print the commands, and run nothing.")


def on_every_host(*words: str) -> list[str]:
    """The hosts pass `--command` to a shell, so its words are quoted."""
    where = [f"--zone={ZONE.value}", *([f"--project={PROJECT.value}"] if PROJECT.value else [])]
    ssh = ["gcloud", "compute", "tpus", "tpu-vm", "ssh", str(TPU.value)]
    return [*ssh, *where, "--worker=all", f"--command={shlex.join([PYTHON.value, '-m', *words])}"]


def main(arguments: list[str]) -> int:
    if len(arguments) < 2:
        raise app.UsageError("name an afp command after --")
    commands = [on_every_host("pip", "install", INSTALL.value)] if INSTALL.value else []
    for command in [*commands, on_every_host("afp_jax", arguments[1], "--distributed", *arguments[2:])]:
        print(shlex.join(command), flush=True)
        try:
            if not DRY_RUN.value and (status := subprocess.call(command)):
                return status
        except FileNotFoundError:
            raise app.UsageError("gcloud is not installed") from None
    return 0


if __name__ == "__main__":
    app.run(main)
