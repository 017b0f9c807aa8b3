"""Scores `afp monitor` on radio programmes: ones that it makes from a test set, or a recording with its timeline.

A programme has tracks that are plain, under speech, up to 4 % fast or crossfaded, a jingle of 5 s, talk and others.
Precision and recall are over pairs of a track and a tenth of a second. The speed counts the command's start too.
"""

import argparse
import csv
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from afp_jax.audio.inputs import decode, files
from afp_jax.audio.simulation import acoustics
from benchmarks.common.process import AFP
from benchmarks.common.tables import print_header, print_row

RATE = 16_000
KINDS = ("plain", "under speech", "fast", "crossfade", "jingle", "talk", "stranger")
FADE = 4 * RATE
Timeline = list[dict[str, Any]]  # Each play has the keys track, query_start and query_end.


def make(root: Path, voices: list[np.ndarray], seed: int, seconds: int = 1800) -> tuple[np.ndarray, Timeline]:
    rng, known, strangers = np.random.default_rng(seed), _tracks(root / "catalog/test"), _tracks(root / "strangers")
    programme, timeline, now = np.zeros((seconds + 60) * RATE), [], 0

    def excerpt(tracks: list[Path], length: int) -> tuple[Path, np.ndarray]:
        path = rng.choice(np.array([path for path in tracks if soundfile.info(path).frames > length]))
        music = soundfile.read(path, length, rng.integers(soundfile.info(path).frames - length))[0]
        return (path, music / music.std()) if music[:RATE].std() > 0.005 else excerpt(tracks, length)

    def talk(length: int) -> np.ndarray:
        speech = acoustics.looped(rng, voices[rng.integers(len(voices))], length)
        return speech / speech.std()

    jingle = excerpt(known, 5 * RATE)
    while now < seconds * RATE:
        kind, length = rng.choice(KINDS), int(rng.uniform(10, 45) * RATE)
        path, piece = jingle if kind == "jingle" else excerpt(strangers if kind == "stranger" else known, length)
        if kind == "talk":
            piece = talk(length)
        elif kind == "under speech":
            piece = piece * 10 ** (rng.uniform(-10, -3) / 20) + talk(length)
        elif kind == "fast":
            piece = soxr.resample(piece, RATE * rng.uniform(1.005, 1.04), RATE)
        elif kind == "crossfade" and now > FADE:
            now -= FADE
            programme[now : now + FADE] *= np.linspace(1, 0, FADE) ** 0.5
            piece = piece * np.minimum(1, np.arange(length) / FADE) ** 0.5
        programme[now : now + len(piece)] += piece
        if kind not in ("talk", "stranger"):
            timeline.append({"track": path.name, "query_start": now / RATE, "query_end": (now + len(piece)) / RATE})
        now += len(piece)
    return programme[:now] / np.abs(programme).max(), timeline


def score(name: str, index: Path, recording: Path, timeline: Timeline) -> None:
    start = time.perf_counter()
    command = [*AFP, "monitor", f"--index={index}", "--format=jsonl", str(recording)]
    plays = [json.loads(line) for line in subprocess.check_output(command).splitlines()]
    speed, true, found = (
        soundfile.info(recording).duration / (time.perf_counter() - start),
        *map(_ticks, (timeline, plays)),
    )
    hits = 100 * len(true & found)
    rates = hits / max(1, len(found)), hits / len(true), 2 * hits / (len(true) + len(found))
    print_row(name, len(timeline), *rates, f"{len(plays) / len(timeline):.2f}", round(speed))


def _ticks(plays: Timeline) -> set[tuple[str, int]]:
    return {
        (Path(play["track"]).name, tick)
        for play in plays
        for tick in range(*(round(10 * float(play[key])) for key in ("query_start", "query_end")))
    }


def _tracks(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.wav"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("set", type=Path)
    parser.add_argument("--speech", type=Path, nargs="*", default=[], help="recordings; without them, synthetic talk")
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3])
    parser.add_argument("--recording", type=Path, help="beside a CSV file of its track, query_start and query_end")
    arguments = parser.parse_args()
    voices = [decode.read(path, RATE, print) for path in files.find_audio(arguments.speech, print)]
    print_header("programme", "plays", "precision", "recall", "F1", "lines for a play", "times real time")
    if arguments.recording:
        with open(arguments.recording.with_suffix(".csv"), newline="") as file:
            score(f"`{arguments.recording.name}`", arguments.index, arguments.recording, list(csv.DictReader(file)))
    for seed in arguments.seeds:
        samples, timeline = make(arguments.set, voices or [acoustics.noise(3, 60, RATE)], seed)
        with tempfile.TemporaryDirectory() as scratch:
            soundfile.write(path := Path(scratch, "programme.wav"), samples, RATE)
            score(f"seed {seed}", arguments.index, path, timeline)


if __name__ == "__main__":
    main()
