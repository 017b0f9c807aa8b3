"""Prints how many pairs a second one core of a host reads and crops, from a folder or from a prepared data set."""

import argparse
import os
import resource
import time
from pathlib import Path

from afp_jax.training.data import corpus
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing

CROPS = 2000


def bytes_read() -> int:
    """Counts what this process has asked of files, whether or not the system had it in memory."""
    return int(Path("/proc/self/io").read_text().split()[1])


def define(parser: argparse.ArgumentParser) -> None:
    for name in ("music", "noise", "rooms", "mics"):
        parser.add_argument(f"--{name}", required=name == "music")
    parser.add_argument("--config", default="balanced-hash")


def run(arguments: argparse.Namespace) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    config = configs.load(arguments.config, {})
    method, batcher = tracing.build(config)
    folders = corpus.Folders(arguments.music, arguments.noise, arguments.rooms, arguments.mics)
    trained, _ = corpus.load(folders, config.data, method.rate, print)
    batcher.crop(trained, (config.seed, CROPS), range(500))  # This reads the noise that a loader keeps in memory.
    start, read = time.process_time(), bytes_read()
    for step in range(CROPS // 100):
        batcher.crop(trained, (config.seed, step), range(100))
    rate, peak = CROPS / (time.process_time() - start), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{rate:,.0f} crops and {rate * config.data.segments:,.0f} pairs a second; peak memory {peak:,.0f} MB")
    print(f"{(bytes_read() - read) / CROPS / 1e3:,.0f} kB read for a crop")
