"""Checks the shipped model on a folder of real music, with synthetic noise and rooms. Fails under a floor.

Every fourth track is left out of the index, and its clips are strangers.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from afp_jax import Index
from afp_jax.audio import acoustics, decode, files
from benchmarks import accuracy
from benchmarks.clips import Clip

RATE = 16_000
CLIPS_PER_TRACK = 12
UNSEEN = 4_000_000  # Seeds of noises and rooms that training has not used.
# Seconds, signal-to-noise ratio in a room (None for a clean clip), and the floors in percent. They are a few
# points under what the shipped model gets on `singularity-music`, to catch a regression.
CONDITIONS: dict[str, tuple[int, float | None, dict[str, float]]] = {
    "clean-1s": (1, None, {"top1": 99, "placed": 95, "accepted": 95}),
    "room-5dB-1s": (1, 5, {"top1": 86, "placed": 67}),
    "room-5dB-5s": (5, 5, {"top1": 95, "placed": 92, "accepted": 80}),
}
MAX_WRONG = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path)
    paths = list(files.find_audio([parser.parse_args().music], print))
    if len(paths) < 8:
        raise SystemExit("the folder must hold 8 tracks or more")
    strangers = paths[::4]
    with tempfile.TemporaryDirectory() as scratch:
        index = Index.create(Path(scratch, "index"))
        outcomes = index.add(path for path in paths if path not in strangers)
        table = accuracy.evaluate(index, _cut_clips(paths, strangers, Path(scratch)))
    accuracy.print_table(table)
    faults = [outcome.error for outcome in outcomes if outcome.error]
    for name, (_, _, floors) in CONDITIONS.items():
        faults += [
            f"{name}: {column} is under {floor}" for column, floor in floors.items() if table[name][column] < floor
        ]
    faults += [f"{name}: wrong is over {MAX_WRONG}" for name, row in table.items() if row["wrong"] > MAX_WRONG]
    if faults:
        raise SystemExit("\n".join(faults))


def _cut_clips(paths: list[Path], strangers: list[Path], folder: Path) -> list[Clip]:
    rng = np.random.default_rng(0)
    noises = [acoustics.noise(UNSEEN + seed, 10, RATE) for seed in range(16)]
    clips: list[Clip] = []
    for path in paths:
        music = decode.read(path, RATE, print)
        for name, (seconds, snr_db, _) in CONDITIONS.items():
            starts = rng.permutation(np.arange(RATE, len(music) - seconds * RATE, 997))[: 4 * CLIPS_PER_TRACK]
            for start in [start for start in starts if music[start : start + RATE].std() > 0.005][:CLIPS_PER_TRACK]:
                samples, seed = music[start - RATE : start + seconds * RATE], UNSEEN + len(clips)
                if snr_db is not None:
                    responses = acoustics.room(seed, RATE), acoustics.mic(seed, RATE)
                    samples = acoustics.record(rng, samples, noises[seed % len(noises)], snr_db, *responses)
                query = folder / f"{len(clips)}.wav"
                soundfile.write(query, samples[RATE:], RATE, "FLOAT")
                condition, track = ("stranger", "") if path in strangers else (name, path.name)
                clips.append(Clip(query, condition, track, start / RATE, seconds))
    return clips


if __name__ == "__main__":
    main()
