"""Prints Table 4 of Panyapanuwat and others for some indexes of one catalogue, with the bytes that each stores.

A true positive is a known clip that matches its track, and a false positive an out-of-catalogue clip that matches any
(Eq. 20 to 23). A known clip that matches another track is a false negative, as in the paper's Table 3.
"""

import argparse
from pathlib import Path

from afp_jax import Index
from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("indexes", type=Path, nargs="+")
    parser.add_argument("--conditions", nargs="*", default=["venue-10s", "stranger-venue-10s"])


def run(arguments: argparse.Namespace) -> None:
    labelled = clips.read(arguments.clips, arguments.conditions)
    known = sum(bool(clip.track) for clip in labelled)
    if not 0 < known < len(labelled):
        arguments.error("the conditions must hold clips both in and out of the catalogue")

    print_header("index", "precision", "recall", "F1", "false positives", "bytes for a second")
    for path in arguments.indexes:
        index = Index.open(path)
        matches = [(clip.track, match) for clip in labelled if (match := index.search(clip.query, top=1).match)]
        true = sum(Path(match.track).name == track for track, match in matches)
        false, info = sum(not track for track, _ in matches), index.info()
        shares = true / max(1, true + false), true / known, 2 * true / (true + false + known)
        rates = (100 * share for share in (*shares, false / (len(labelled) - known)))
        print_row(path.name, *rates, f"{info.bytes / info.seconds:,.0f}")
