"""Indexes one very long FLAC file, and places a clip from its last hour. Fails above 1.5 GB or off by 50 ms."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from afp_jax import Index
from afp_jax.audio.simulation import tunes
from benchmarks.common.process import AFP, measure

RATE = 44_100
FILLERS = 10


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", type=float, default=8)


def run(arguments: argparse.Namespace) -> None:
    minutes = round(arguments.hours * 60)
    # A few minutes over and over are as much work as new ones. Only the minute to be found is heard once.
    sounds = [(tunes.tune(3_000_000 + seed, 60, RATE) * 32767).astype(np.int16) for seed in range(FILLERS + 1)]
    marked = max(0, minutes - 7)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "long.flac")
        with soundfile.SoundFile(path, "w", RATE, 1, compression_level=0) as file:
            for minute in range(minutes):
                file.write(sounds[FILLERS if minute == marked else minute % FILLERS])
        cost = measure(*AFP, "index", f"--index={scratch}/index", path)
        match = (
            Index.open(f"{scratch}/index").search(sounds[FILLERS][round(21.37 * RATE) :][: 2 * RATE], rate=RATE).match
        )
    error = match.offset - (60 * marked + 21.37) if match else np.inf
    print(f"{minutes / 60:g} h: {cost}; a clip from minute {marked} is placed {1000 * error:+.0f} ms from its start")
    if cost.peak_megabytes > 1500 or abs(error) > 0.05:
        raise SystemExit("the target is missed")
