"""Times `afp index` and `audfprint new` on one folder, by turns. Run it on an idle machine.

audfprint is PyPI's `audfprint2` at its defaults, with time stamps wide enough for long tracks. It needs FFmpeg.
"""

import argparse
import tempfile
from pathlib import Path

from afp_jax import Index
from afp_jax.audio.inputs import files
from benchmarks.common.audfprint import Audfprint
from benchmarks.common.process import AFP, measure
from benchmarks.common.tables import print_header, print_row


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("music", type=Path)
    parser.add_argument("--audfprint", type=Path, default="audfprint", help="its executable")
    parser.add_argument("--table", type=Path, help="keeps audfprint's table here, for `benchmarks.speed.searching`")
    parser.add_argument("--models", nargs="+", default=["balanced-hash"])
    parser.add_argument("--rounds", type=int, default=1)


def run(arguments: argparse.Namespace) -> None:
    paths = list(files.find_audio([arguments.music], print))
    for path in paths:  # Neither then pays for a cold disk.
        path.read_bytes()
    print_header("indexer", "seconds", "times real time", "times audfprint's speed", "peak MB", "bytes for a second")
    for _ in range(arguments.rounds):
        with tempfile.TemporaryDirectory() as scratch:
            table = arguments.table or Path(scratch, "table.pklz")
            peer = measure(*Audfprint(arguments.audfprint, table).indexing(), *paths)
            rows = [("audfprint", peer, table.stat().st_size)]
            for number, model in enumerate(arguments.models):
                cost = measure(*AFP, "index", f"--index={scratch}/{number}", f"--model={model}", arguments.music)
                info = Index.open(f"{scratch}/{number}").info()
                rows.append((model, cost, info.bytes))
        for name, (seconds, megabytes), size in rows:
            speeds = f"{info.seconds / seconds:,.0f}", f"{peer.seconds / seconds:.2f}"
            print_row(name, seconds, *speeds, f"{megabytes:,.0f}", f"{size / info.seconds:,.0f}")
