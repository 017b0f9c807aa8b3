"""Prints the rates of audfprint on labelled clips, in percent for each condition. It needs FFmpeg.

top1    the track that it names is the right one
wrong   it names another track, or any track for an out-of-catalogue clip
"""

import argparse
import itertools
from pathlib import Path

from afp_jax import AfpError
from afp_jax.audio.inputs import files
from benchmarks.common import clips
from benchmarks.common.audfprint import Audfprint
from benchmarks.common.tables import print_header, print_row


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("music", type=Path, help="the folder of the catalogue")
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--audfprint", type=Path, default=Path("audfprint"), help="the executable of audfprint2")
    parser.add_argument("--table", type=Path, required=True, help="its table, which is made unless it exists")
    parser.add_argument("--dense", action="store_true", help="with --density 100 --fanout 8")
    parser.add_argument("--conditions", nargs="*", default=[])


def run(arguments: argparse.Namespace) -> None:
    peer = Audfprint(arguments.audfprint, arguments.table, arguments.dense)
    labelled = sorted(clips.read(arguments.clips, arguments.conditions), key=lambda clip: clip.condition)
    try:
        peer.index([path.absolute() for path in files.find_audio([arguments.music], print)])
        print_header("condition", "clips", "top1", "wrong")
        for condition, group in itertools.groupby(labelled, lambda clip: clip.condition):
            asked = list(group)
            named = [Path(track).name for track in peer.match([clip.query.absolute() for clip in asked])]
            right = [name == clip.track for name, clip in zip(named, asked, strict=True) if name]
            top1, wrong = (100 * right.count(outcome) / len(asked) for outcome in (True, False))
            print_row(f"`{condition}`", len(asked), top1 if any(clip.track for clip in asked) else "", wrong)
    except (AfpError, OSError) as error:
        raise SystemExit(str(error)) from None
