"""Runs commands as real processes, on simulated devices or as a cluster over loopback."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

from launch import local

ROOT = Path(__file__).parents[2]
PATIENCE_SECONDS = 400


def environment(devices):
    return {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": str(ROOT)}


def python(devices, *arguments, check=True):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment(devices), capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert not check or done.returncode == 0, done.stderr
    return done


def afp(devices, *arguments, check=True):
    return python(devices, "-m", "afp_jax", *arguments, check=check)


def cluster(processes, devices, *arguments, check=True):
    launcher = ROOT / "launch/local.py", f"--processes={processes}", f"--devices={devices}"
    return python(1, *launcher, "--", *arguments, check=check)


@contextlib.contextmanager
def started(processes, devices, *arguments):
    arguments = list(map(str, arguments))
    if processes == 1:
        running = [subprocess.Popen([sys.executable, "-m", "afp_jax", *arguments], env=environment(devices))]
    else:
        running = local.start(arguments, processes, devices)
    try:
        yield running
    finally:
        for process in running:
            process.kill()
            process.wait()


def wait_until(condition, running):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        assert all(process.poll() is None for process in running)
        time.sleep(0.005)
