"""Times `afp index` and `audfprint new` on one folder, by turns. Run it on an idle machine.

audfprint is PyPI's `audfprint2` at its defaults, with time stamps wide enough for long tracks. It needs FFmpeg.
"""

import argparse
import tempfile
from pathlib import Path

from afp_jax import Index
from afp_jax.audio import files
from benchmarks.process import AFP, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path)
    parser.add_argument("--audfprint", default="audfprint", help="its executable")
    parser.add_argument("--rounds", type=int, default=1)
    arguments = parser.parse_args()
    paths = list(files.find_audio([arguments.music], print))
    for path in paths:  # So that neither pays for a cold disk.
        path.read_bytes()
    for _ in range(arguments.rounds):
        with tempfile.TemporaryDirectory() as scratch:
            ours = measure(*AFP, "index", f"--index={scratch}/index", arguments.music)
            theirs = measure(
                arguments.audfprint, "--dbase", f"{scratch}/table.pklz", "--maxtimebits", 16, "new", *paths
            )
            info = Index.open(f"{scratch}/index").info()
        print(f"{info.tracks} tracks, {info.seconds / 3600:.2f} h; {info.bytes / info.seconds:,.0f} bytes a second")
        for name, cost in {"afp": ours, "audfprint": theirs}.items():
            print(f"{name:10} {cost}, {info.seconds / cost.seconds:,.0f} times real time")
        print(f"afp is {theirs.seconds / ours.seconds:.2f} times as fast")


if __name__ == "__main__":
    main()
