"""Measures `--warp` on clean clips at random ratios over its whole range. SoX makes them, and must be on the PATH."""

import argparse
import subprocess
from pathlib import Path

import numpy as np

from afp_jax import Index
from afp_jax.audio.inputs import decode, files
from benchmarks.common.tables import print_header, print_row

RATE, SECONDS = 16_000, 5
RANGES = {"speed": (0.65, 1.5), "tempo": (0.65, 1.5), "pitch": (2**-0.5, 2**0.5)}


def warped(samples: np.ndarray, kind: str, ratio: float) -> np.ndarray:
    raw = f"-t f32 -r {RATE} -c 1 -".split()
    effect = [kind, str(1200 * np.log2(ratio) if kind == "pitch" else ratio)]
    output = subprocess.check_output(["sox", "-V1", *raw, *raw, *effect], input=(samples / 2).tobytes())
    return np.frombuffer(output, np.float32)[: SECONDS * RATE]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("music", type=Path, help="tracks of the index")
    parser.add_argument("--clips", type=int, default=2, help="of each kind, for a track")
    arguments, rng, length = parser.parse_args(), np.random.default_rng(0), 8 * RATE
    index, outcomes = Index.open(arguments.index), {kind: np.zeros((0, 3)) for kind in RANGES}
    for path in files.find_audio([arguments.music], print):
        music = decode.read(path, RATE, print)
        starts = [start for start in range(0, len(music) - length, 997) if music[start:][:RATE].std() > 0.005]
        for kind in [*RANGES] * arguments.clips if starts else []:
            ratio = np.exp(rng.uniform(*np.log(RANGES[kind])))
            result = index.search(warped(music[rng.choice(starts) :][:length], kind, ratio), rate=RATE, warp=True)
            best, true = result.candidates[0], (1 if kind == "pitch" else ratio, 1 if kind == "tempo" else ratio)
            is_right, error = Path(best.track).name == path.name, np.abs(np.divide((best.tempo, best.pitch), true) - 1)
            outcomes[kind] = np.vstack([outcomes[kind], (is_right, is_right and bool(result.match), error.max())])
    print_header("change", "clips", "`top1`", "`accepted`", "both ratios within 1 %", "median error, %")
    for kind, (top1, accepted, errors) in ((kind, 100 * rows.T) for kind, rows in outcomes.items()):
        print_row(kind, len(top1), top1.mean(), accepted.mean(), 100 * np.mean(errors < 1), f"{np.median(errors):.2f}")


if __name__ == "__main__":
    main()
