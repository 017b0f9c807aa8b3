"""Prints the accuracy of an index on labelled clips as a Markdown table, in percent for each condition.

top1      the first candidate is the right track
placed    and its offset is within 50 ms, or the track has the same waveform there
accepted  the match is the right track
wrong     the match is a wrong track; for an out-of-catalogue clip, any match

A second table says how often the first candidate is right at each level of confidence, over all the clips.
"""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from afp_jax import AfpError, Index
from afp_jax.evaluation import Row, evaluate
from afp_jax.evaluation.scoring import curves
from afp_jax.evaluation.scoring.trials import Trial
from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row


def wrong_percent(row: Row) -> float:
    """Gives the share of wrong matches among the clips in and out of the catalogue together."""
    return 100 * sum(rate.hits for rate in (row.wrong, row.false_accepts) if rate) / (row.clips + row.strangers)


def print_table(rows: Iterable[Row]) -> None:
    print_header("condition", "top1", "placed", "accepted", "wrong")
    for row in rows:
        rates = (rate.percent if rate else "" for rate in (row.top1, row.placed, row.accepted))
        print_row(f"`{row.condition}`", *rates, wrong_percent(row))


def print_confidence(trials: Sequence[Trial]) -> None:
    print_header("confidence, at most", "its mean", "clips", "right")
    for mean, right in curves.calibration(trials):
        edge = next((edge for edge in curves.CONFIDENCE_EDGES if mean < edge), 1)
        print_row(f"{edge:g}", f"{mean:.3f}", f"{right.count:,}", right.percent)


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--conditions", nargs="*", default=[])
    parser.add_argument("--lookup")
    parser.add_argument("--warp", action="store_true", help="also search at other speeds, tempos and pitches")


def run(arguments: argparse.Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("conditions", "lookup", "warp")}
    try:
        report = evaluate(Index.open(arguments.index), labelled=arguments.clips, progress=True, **options)
    except AfpError as error:
        raise SystemExit(str(error)) from None
    print_table(report.rows)
    print()
    print_confidence(report._trials)
    if report.errors:
        raise SystemExit(1)
