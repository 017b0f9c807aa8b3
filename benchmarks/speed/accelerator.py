"""Checks an accelerator against the CPU, and prints how fast it trains, indexes and scans. The sound is synthetic."""

import argparse
import dataclasses
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import numpy as np
import soundfile

from afp_jax import Index
from afp_jax.audio.simulation import tunes
from afp_jax.checks import doctor
from afp_jax.lookup.sketch import Sketch
from afp_jax.machine import hardware
from afp_jax.methods import fingerprinter
from afp_jax.methods.devices import DeviceMap, Job
from afp_jax.methods.registry import DEFAULT_METHOD, SHIPPED_METHODS
from afp_jax.methods.saved import SavedModel

RATE, TRACK_SECONDS = 16_000, 30  # FMA's clips are this long.
TRAINING = (
    "steps=40 batch_size=32 log_every=1 data.synthetic_count=8 calibration.clips=40 calibration.catalogue_hours=0"
)


@dataclasses.dataclass
class RandomCells:
    """Stands in for a catalogue, with one block of cells over and over and another at its end."""

    usual: np.ndarray
    last: np.ndarray
    count: int
    identity = None

    def __len__(self) -> int:
        return self.count * len(self.last)

    def blocks(self) -> Iterator[np.ndarray]:
        yield from [self.usual] * (self.count - 1) + [self.last]


def afp(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "afp_jax", *arguments], check=True)


def train(music: Path, run: Path) -> str:
    afp("train", f"--music={music}", f"--workdir={run}", *(f"--config.{setting}" for setting in TRAINING.split()))
    lines = map(json.loads, (run / "metrics.jsonl").read_text().splitlines())
    first, *_, last = (line["loss"] for line in lines if "loss" in line)
    if not last < first:
        sys.exit(f"training took the loss from {first} to {last}")
    return f"a short run takes the loss from {first:.2f} to {last:.2f}"


def index(music: Path, folder: Path) -> str:
    catalogue, batches, run = Index.create(folder), list[int](), DeviceMap._run

    def counting(devices: DeviceMap, jobs: Sequence[Job]) -> None:
        batches.append(len(jobs))
        run(devices, jobs)

    catalogue.remove(outcome.track for outcome in catalogue.add(music))  # This compiles.
    DeviceMap._run = counting  # type: ignore[method-assign, assignment]
    began = time.perf_counter()
    hours = sum(outcome.seconds or 0 for outcome in catalogue.add(music)) / 3600
    rate = hours / (time.perf_counter() - began)
    match = catalogue.search(tunes.tune(1, TRACK_SECONDS, RATE)[10 * RATE : 15 * RATE], rate=RATE).match
    if not (match and match.track.endswith("/1.wav")):
        sys.exit(f"a clip of 1.wav gave {match}")
    busy = f", and a batch keeps {np.mean(batches):.1f} of {jax.local_device_count()} devices busy" if batches else ""
    return f"{rate:.2f} hours are indexed a second{busy}"


def scan(hours: float) -> str:
    model = fingerprinter.load(SavedModel.find(DEFAULT_METHOD), DEFAULT_METHOD)
    dim, cell_seconds = model.dim, 2 * model.hop_seconds
    usual, last = np.random.default_rng(0).standard_normal((2, 4096, dim), np.float32)
    cells = RandomCells(usual, last, max(1, round(hours * 3600 / cell_seconds / len(last))))
    sketch = Sketch(cells, np.zeros(dim, np.float32), np.eye(dim, dtype=np.float32), 1)  # type: ignore[arg-type]
    template, seconds = last[: round(10 / cell_seconds)], []
    for _ in range(6):
        began = time.perf_counter()
        if sketch(template, anchor=0, count=1)[0] != len(cells) - len(last):
            sys.exit("the scan has missed an exact copy")
        seconds.append(time.perf_counter() - began)
    return f"a clip of 10 s is slid along {hours:,.0f} hours in {1000 * np.median(seconds):,.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--on_cpu", action="store_true", help="go on without an accelerator")
    parser.add_argument("--only_index", action="store_true", help="measure indexing alone")
    arguments = parser.parse_args()
    hardware.take_memory_as_needed()  # The commands that this starts need the device's memory too.
    with tempfile.TemporaryDirectory() as scratch:
        (music := Path(scratch, "music")).mkdir()
        if jax.default_backend() == "cpu" and not arguments.on_cpu:
            sys.exit("JAX finds no accelerator; `afp doctor` says why")
        for seed in range(48):
            soundfile.write(music / f"{seed}.wav", tunes.tune(seed, TRACK_SECONDS, RATE), RATE)
        print(f"On {hardware.describe()}, {index(music, Path(scratch, 'index'))}", flush=True)
        if not arguments.only_index:
            afp("doctor", f"--workdir={scratch}")  # This gives the pairs a second.
            print(doctor.compare_devices(SHIPPED_METHODS), train(music, Path(scratch, "run")), scan(1000), sep="\n")


if __name__ == "__main__":
    main()
