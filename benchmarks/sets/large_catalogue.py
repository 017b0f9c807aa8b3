"""Grows an index to a number of fingerprints, with reversed and speed-changed copies of a folder of music.

The copies are real output of the model, and no clip should match them: give it music that no clip is cut from.
"""

import argparse
import itertools
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path

from afp_jax import Index
from afp_jax.audio.inputs import decode, files

RATE = 16_000  # A copy at a quarter of the speed still has a rate that an index takes.
SPEED_STEP = 1.037  # This is far enough for two copies to differ, and off the grid of semitones.
THREADS = 3
COPIES_AT_ONCE = 12  # The index's size is asked for after so many.


def versions() -> Iterator[tuple[float, int]]:
    """Speeds ever further from 1, each with a direction."""
    yield 1.0, -1
    for step in itertools.count(1):
        yield from itertools.product((SPEED_STEP**-step, SPEED_STEP**step), (1, -1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("music", type=Path)
    parser.add_argument("--fingerprints", type=int, default=7_000_000)
    arguments = parser.parse_args()
    index, paths = Index.open(arguments.index), list(files.find_audio([arguments.music], print))
    if not paths:
        parser.error("the folder holds no audio")
    stored = {track.track for track in index.tracks()}

    def add(path: Path, speed: float, direction: int) -> None:
        name = f"copy of {path.name} at {direction * speed:+.3f}"
        if name not in stored:
            index.add_samples(name, decode.read(path, RATE, print)[::direction], rate=round(RATE * speed))

    with futures.ThreadPoolExecutor(THREADS) as pool:
        for speed, direction in versions():
            for first in range(0, len(paths), COPIES_AT_ONCE):
                if index.info().fingerprints >= arguments.fingerprints:
                    return
                some = paths[first : first + COPIES_AT_ONCE]
                list(pool.map(add, some, itertools.repeat(speed), itertools.repeat(direction)))
            print(f"{index.info().fingerprints:,} fingerprints", flush=True)


if __name__ == "__main__":
    main()
