"""Times the hash table on indexes of several sizes, each at the least effort that comes near `exact`. Needs FAISS.

The exact answers take long, and are kept in a folder. The timing is on one thread, and needs an idle machine.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row
from benchmarks.speed.lookups.contenders import CONTENDERS
from benchmarks.speed.lookups.tuning import TOLERANCE, Trial, in_turns, spread


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("indexes", type=Path, nargs="+", help="from the smallest on")
    parser.add_argument("--conditions", nargs="+", default=["venue-1s", "venue-5s"])


def run(arguments: argparse.Namespace) -> None:
    arguments.folder.mkdir(exist_ok=True)
    trials = [Trial(index, arguments.clips, arguments.conditions) for index in arguments.indexes]
    tables, efforts = (
        [CONTENDERS["hash"].load(one.catalogue, arguments.folder) for one in trials],
        CONTENDERS["hash"].efforts,
    )
    print_header(
        "condition", "fingerprints", "`exact` top1", "top1", "probes", "rows examined", "ms", "over the row above"
    )
    for condition in arguments.conditions:
        exacts, rows, passes = [trial.exact_top1(condition, arguments.folder) for trial in trials], [], {}
        with threadpool_limits(1):
            for number, (trial, at_effort, exact) in enumerate(zip(trials, tables, exacts, strict=True)):
                *_, (probes, point) = trial.rising(at_effort, efforts, condition, exact - TOLERANCE)
                rows.append(
                    (
                        f"{len(trial.catalogue):,}",
                        f"{exact:g}",
                        f"{point.top1:g}",
                        f"{probes:,}",
                        f"{point.examined:,.0f}",
                    )
                )
                passes[number] = functools.partial(trial.run, at_effort(probes), condition)
            turns = in_turns(passes)
        for number, row in enumerate(rows):
            ratio = spread(np.divide(turns[number], turns[number - 1])) if number else ""
            print_row(f"`{condition}`", *row, f"{np.median(turns[number]):.1f}", ratio)
