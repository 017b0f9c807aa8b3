"""Indexes 1,000 and 10,000 short files, then the same again, then one more. Run it on an idle machine.

Fails if ten times the files take over 11 times as long, or over 1.5 times the memory.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from afp_jax import Index
from afp_jax.audio.simulation import tunes
from benchmarks.common.process import AFP, measure

RATE = 16_000
SECONDS = 5


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--files", type=int, default=1000, help="in the smaller run")


def run(arguments: argparse.Namespace) -> None:
    few = arguments.files
    rng = np.random.default_rng(0)
    music = np.concatenate([tunes.tune(3_000_000 + seed, 60, RATE) for seed in range(10)])
    starts = rng.choice(len(music) - SECONDS * RATE, 10 * few + 2, replace=False)
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"music/{number // few}/{number}.wav") for number in range(10 * few)]
        extras = [Path(scratch, "warm-up.wav"), Path(scratch, "extra.wav")]
        for path, start in zip(paths + extras, starts, strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path, music[start : start + SECONDS * RATE], RATE)
        measure(*AFP, "index", f"--index={scratch}/warm", extras[0])  # Fills the compilation cache.
        costs = []
        for count, folder in {few: "music/0", 10 * few: "music"}.items():
            command = (*AFP, "index", f"--index={scratch}/{count}", Path(scratch, folder))
            costs.append(measure(*command))
            again = measure(*command)
            index = Index.open(f"{scratch}/{count}")
            index.add(extras[0])
            start = time.perf_counter()
            index.add(extras[1])
            one_more = 1000 * (time.perf_counter() - start)
            print(f"{count:6,} files: {costs[-1]}; again: {again}; one more, from Python: {one_more:.0f} ms")
    slower, larger = np.divide(costs[1], costs[0])
    print(f"ten times the files: {slower:.1f} times the time, {larger:.2f} times the memory")
    if slower > 11 or larger > 1.5:
        raise SystemExit("the target is missed")
