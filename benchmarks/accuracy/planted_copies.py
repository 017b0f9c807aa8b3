"""Plants re-encodes, edits and medleys in a copy of an index, and scores `afp duplicates`. It needs the audio files.

A planted pair is found if each of its spans is reported within 2 s. Where the original repeats itself, any repeat with
the same waveform will do. Every other reported pair is checked against the waveforms, a second at a time.
"""

import argparse
import collections
import dataclasses
import functools
import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.signal
import soundfile

from afp_jax import Duplicate, Index
from afp_jax.audio.inputs import decode
from benchmarks.common.process import AFP

RATE, TOLERANCE_SECONDS = 8000, 2
MIN_SECONDS = 70  # Only a track of this length is copied from.
# Unrelated seconds of music correlate under 0.3 or so. Another mix that shares most of its parts lies in between.
SAME, SHARED = 0.9, 0.5
ENCODINGS: dict[str, dict] = {
    ".mp3": {"compression_level": 0.8, "bitrate_mode": "VARIABLE"},
    ".ogg": {"compression_level": 0.9},
}
Span = tuple[float, float, float]  # Its start in the original, its start in the copy, and its length.


@functools.lru_cache(maxsize=8)
def _read(track: str, rate: int = RATE) -> np.ndarray:
    return decode.read(Path(track), rate, print)


def plant(index: Index, folder: Path, seed: int) -> dict[tuple[str, str], list[Span]]:
    """20 re-encodes, 15 edits with their middle cut out, and 5 medleys of 3 parts. All are lossy files."""
    rng, planted = np.random.default_rng(seed), collections.defaultdict(list)
    originals = iter(rng.permutation(np.array([one for one in index.tracks() if one.seconds > MIN_SECONDS])))
    for number, kind in enumerate(["re-encode"] * 20 + ["edit"] * 15 + ["medley"] * 5):
        path, parts = folder / f"{kind}-{number}{[*ENCODINGS][number % 2]}", []
        for original in [next(originals) for _ in range(3 if kind == "medley" else 1)]:
            if kind == "medley":
                first = rng.uniform(5, original.seconds - 40)
                parts.append((original.track, first, first + rng.uniform(10, 30)))
            elif kind == "edit":
                cuts = original.seconds * (np.array([0.05, 0.35, 0.6, 0.85]) + rng.uniform(-0.04, 0.04, 4))
                parts += [(original.track, *span) for span in cuts.reshape(2, 2)]
            else:
                parts.append((original.track, rng.uniform(0, 0.1), original.seconds))
        with soundfile.SoundFile(path, "w", 22_050, 1, **ENCODINGS[path.suffix]) as file:
            at, gain = 0.0, rng.uniform(0.3, 0.9)
            for track, first, last in parts:
                samples = (
                    gain * _read(track, file.samplerate)[round(first * file.samplerate) : round(last * file.samplerate)]
                )
                for piece in np.array_split(samples, 100):  # libsndfile's Vorbis encoder overflows on a long one.
                    file.write(piece)
                planted[track, str(path)].append((first, at, last - first))
                at += len(samples) / file.samplerate
    index.add(folder)
    return planted


def correlation(track: str, other: str, start: float, other_start: float, seconds: float) -> float:
    """The median over up to 20 single seconds, each at its best shift within 150 ms."""
    found, slack = [], round(0.15 * RATE)
    for at in np.linspace(0.3, max(0.3, seconds - 1.3), min(20, int(seconds))):
        ours = _read(track)[round((start + at) * RATE) :][:RATE].astype(float)
        theirs = _read(other)[max(0, round((other_start + at) * RATE) - slack) :][: RATE + 2 * slack].astype(float)
        if len(theirs) >= len(ours) > 0:
            energy = scipy.signal.correlate(theirs**2, np.ones(len(ours)), "valid").clip(0) * (ours @ ours)
            found.append(np.max(np.abs(scipy.signal.correlate(theirs, ours, "valid")) / np.sqrt(energy + 1e-12)))
    return float(np.median(found))


def _is_reported(original: str, copy: str, span: Span, reported: list[Duplicate]) -> bool:
    first, at, seconds = span
    for one in reported:
        ours, theirs = (one.track_start, one.track_end), (one.other_start, one.other_end)
        ours, theirs = (ours, theirs) if one.track == original else (theirs, ours)
        is_there = np.allclose(theirs, (at, at + seconds), 0, TOLERANCE_SECONDS)
        if is_there and (
            np.allclose(ours, (first, first + seconds), 0, TOLERANCE_SECONDS)
            or correlation(original, copy, ours[0], theirs[0], seconds) >= SAME
        ):
            return True
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="keeps the copies and their index here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.folder or Path(scratch)).absolute()
        index = Index.open(shutil.copytree(arguments.index, folder / "index"))
        (folder / "copies").mkdir()
        planted, start = plant(index, folder / "copies", arguments.seed), time.perf_counter()
        output = subprocess.check_output([*AFP, "duplicates", f"--index={index.path}", "--format=jsonl"])
        print(f"{time.perf_counter() - start:.1f} s for {index.info().seconds / 3600:.1f} h")
        pairs = collections.defaultdict(list)
        for one in (Duplicate(**json.loads(line)) for line in output.splitlines()):
            pairs[frozenset([one.track, one.other])].append(one)
        named = right = 0
        for pair, spans in planted.items():
            reported = pairs.pop(frozenset(pair), [])
            is_right = all(_is_reported(*pair, span, reported) for span in spans)
            named, right = named + bool(reported), right + is_right
            if not is_right:
                print(
                    "missed:", *pair, np.round(spans, 1).tolist(), [dataclasses.astuple(one)[2:6] for one in reported]
                )
        print(f"Of {len(planted)} planted pairs, {named} are listed, and {right} with all their spans")
        likeness = []
        for spans_of_pair in pairs.values():
            one = max(spans_of_pair, key=lambda one: one.track_end - one.track_start)
            seconds = one.track_end - one.track_start
            likeness.append(correlation(one.track, one.other, one.track_start, one.other_start, seconds))
            if likeness[-1] < SHARED:
                print(f"false: {one.track}, {one.other}, {seconds:.0f} s, {likeness[-1]:.2f}, {one.confidence}")
        false, mixes, same = np.histogram(likeness, [0, SHARED, SAME, 2])[0]
        print(
            f"Of {len(pairs)} other pairs, {same} have the same waveform, {mixes} share much of it, {false} are false"
        )


if __name__ == "__main__":
    main()
