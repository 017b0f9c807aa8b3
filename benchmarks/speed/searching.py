"""Times `afp search` on a folder of clips for each index, and `audfprint match` if it is given. Needs an idle machine.

The first answer is the time of a search for one clip, from start to exit, with the caches warm. The time for a clip
is what each further clip adds, decoding included.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from afp_jax import Index
from afp_jax.audio.inputs import files
from benchmarks.common.audfprint import Audfprint
from benchmarks.common.process import AFP, measure
from benchmarks.common.tables import print_header, print_row

START_JAX = "import jax; jax.numpy.ones(1).block_until_ready()"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("indexes", type=Path, nargs="+")
    parser.add_argument(
        "--audfprint", type=Path, nargs=2, metavar=("EXECUTABLE", "TABLE"), help="the table of the same music"
    )
    parser.add_argument("--warp", action="store_true", help="also time --warp")
    arguments = parser.parse_args()
    paths = list(files.find_audio([arguments.clips], print))

    def row(name: str, command: Sequence[object], rounds: int) -> None:
        first = min(measure(*command, paths[0]) for _ in range(rounds + 1))
        whole = min(measure(*command, *paths) for _ in range(rounds))
        each = 1000 * (whole.seconds - first.seconds) / (len(paths) - 1)
        print_row(name, f"{first.seconds:.2f}", f"{first.peak_megabytes:,.0f}", each, whole.seconds, f"{whole[1]:,.0f}")

    print_header("search", "first answer, s", "its peak MB", "ms for a clip", f"all {len(paths)}, s", "their peak MB")
    start = min(measure(sys.executable, "-c", START_JAX) for _ in range(3))
    print_row("starting JAX", f"{start.seconds:.2f}", f"{start.peak_megabytes:,.0f}", "", "", "")
    if arguments.audfprint:
        row("audfprint", Audfprint(*arguments.audfprint).matching(), rounds=1)
    for index in arguments.indexes:
        name = f"{Index.open(index).info().fingerprints:,} fingerprints"
        row(name, [*AFP, "search", f"--index={index}"], rounds=2)
        if arguments.warp:
            row(f"{name}, `--warp`", [*AFP, "search", f"--index={index}", "--warp"], rounds=1)


if __name__ == "__main__":
    main()
