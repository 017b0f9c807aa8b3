"""Prints the accuracy of an index on labelled clips, in percent for each condition.

top1      the first candidate is the right track
placed    and its offset is within 50 ms, or the track has the same waveform there
accepted  the match is the right track
wrong     the match is a wrong track; for a stranger, any match
"""

import argparse
import collections
import functools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from afp_jax import Candidate, Index
from afp_jax.audio import decode
from benchmarks import clips
from benchmarks.tables import print_header, print_row

RATE = 16_000
TOLERANCE_SECONDS = 0.05
SAME_WAVEFORM = 0.9
COLUMNS = ("top1", "placed", "accepted", "wrong")


def evaluate(index: Index, labelled: Iterable[clips.Clip], lookup: str | None = None) -> dict[str, dict[str, float]]:
    outcomes = collections.defaultdict(list)
    for clip in sorted(labelled, key=lambda clip: clip.track):  # By track, so that each is decoded once.
        result = index.search(clip.query, top=1, lookup=lookup)
        top1 = any(Path(best.track).name == clip.track for best in result.candidates)
        placed, matched = top1 and _is_placed(clip, result.candidates[0]), result.match is not None
        outcomes[clip.condition].append((top1, placed, matched and top1, matched and not top1))
    return {
        name: dict(zip(COLUMNS, 100 * np.mean(rows, axis=0), strict=True)) for name, rows in sorted(outcomes.items())
    }


def print_table(table: dict[str, dict[str, float]]) -> None:
    print_header("condition", *COLUMNS)
    for name, row in table.items():
        print_row(f"`{name}`", *row.values())


@functools.lru_cache(maxsize=1)
def _waveform(track: str) -> np.ndarray:
    return decode.read(Path(track), RATE, print).astype(np.float64)


def _is_placed(clip: clips.Clip, best: Candidate) -> bool:
    if abs(best.offset - clip.offset) <= TOLERANCE_SECONDS:
        return True
    samples, length, slack = _waveform(best.track), round(clip.seconds * RATE), round(TOLERANCE_SECONDS * RATE)
    true = samples[round(clip.offset * RATE) :][:length]
    near = samples[max(0, round(best.offset * RATE) - slack) :][: length + 2 * slack]
    if len(near) < len(true):
        return False
    size, shifts = 1 << len(near).bit_length(), len(near) - len(true) + 1
    products = np.fft.irfft(np.fft.rfft(near, size) * np.fft.rfft(true, size).conj())[:shifts]
    energy = np.concatenate([[0], np.cumsum(near**2)])
    return bool(
        np.max(products / np.sqrt((energy[len(true) :] - energy[:shifts]) * (true @ true) + 1e-12)) >= SAME_WAVEFORM
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--conditions", nargs="*", default=[])
    parser.add_argument("--lookup")
    arguments = parser.parse_args()
    print_table(
        evaluate(Index.open(arguments.index), clips.read(arguments.clips, arguments.conditions), arguments.lookup)
    )


if __name__ == "__main__":
    main()
