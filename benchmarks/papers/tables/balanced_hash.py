"""Prints Table 2 or 3 of Singh, Demuynck and Arora, in percent, with their rule of retrieval (`--aligner=vote`).

Table 2 counts clips placed within 50 ms: BASELINE with LSH, then INDEX with LSH and with its hash table.
Table 3 counts clips of 5 s whose track comes first: BASELINE, then INDEX, each with its default lookup.
A cell has a rate for each signal-to-noise ratio, or for each reverberation time.
"""

import argparse
import functools
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from afp_jax import AfpError, Index
from afp_jax.evaluation import Report, Row, evaluate
from benchmarks.common.tables import print_header, print_row

LENGTHS, SNRS, T60S = (1, 2, 3, 5), (0, 5, 10, 15, 20), (0.2, 0.4, 0.5, 0.7, 0.8)
DEFAULT_CLIPS = {2: 25, 3: 100}  # Each table then takes about two minutes of one core.

Rows = Mapping[tuple[str, str], Row]


def columns(snrs: Sequence[int], seconds: int) -> dict[str, list[str]]:
    """The conditions under each heading."""
    ratios = f"{' / '.join(map(str, snrs))} dB"
    return {
        f"noise: {ratios}": [f"noise{snr}-{seconds}s" for snr in snrs],
        f"noise and room: {ratios}": [f"noise{snr}-room0.5-{seconds}s" for snr in snrs],
        f"room: {' / '.join(map(str, T60S))} s": [f"room{t60}-{seconds}s" for t60 in T60S],
    }


def table_2(measure: Callable[..., Report], index: Index, baseline: Index) -> Sequence[str]:
    names = f"`{baseline.info().method}`, LSH", f"`{index.info().method}`, LSH", f"`{index.info().method}`, table"
    with_lsh = measure({names[0]: baseline, names[1]: index}, conditions="balanced-hash", lookup="lsh")
    with_table = measure({names[2]: index}, conditions="balanced-hash", lookup="hash")
    rows = {(row.index, row.condition): row for row in (*with_lsh.rows, *with_table.rows)}
    print_header("clip", "system", *columns(SNRS, 1), "mean", "examined", "speed-up")
    for seconds in LENGTHS:
        groups = columns(SNRS, seconds).values()
        examined = [
            statistics.fmean(rows[name, one].examined or 0 for some in groups for one in some) for name in names
        ]
        for name, count, speed_up in zip(names, examined, ("", "", f"{examined[1] / examined[2]:.2f}"), strict=True):
            print_row(f"{seconds} s", name, *_cells(rows, name, groups, "placed"), f"{count:,.0f}", speed_up)
    return with_table.notes


def table_3(measure: Callable[..., Report], index: Index, baseline: Index) -> Sequence[str]:
    headed, systems = columns(SNRS[:-1], 5), {f"`{one.info().method}`": one for one in (baseline, index)}
    report = measure(systems, conditions=[one for some in headed.values() for one in some])
    rows = {(row.index, row.condition): row for row in report.rows}
    print_header("system", *headed, "mean")
    for name in systems:
        print_row(name, *_cells(rows, name, headed.values(), "top1"))
    return report.notes


def _cells(rows: Rows, system: str, groups: Iterable[list[str]], rate: str) -> list[str | float]:
    percents = [[getattr(rows[system, one], rate).percent for one in some] for some in groups]
    mean = statistics.fmean(one for some in percents for one in some)
    return [*(" / ".join(f"{one:.0f}" for one in some) for some in percents), mean]


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", type=Path, metavar="INDEX", help="made with the balanced hash")
    parser.add_argument("baseline", type=Path, metavar="BASELINE", help="the same music, by nafp or by landmarks")
    parser.add_argument("--table", type=int, choices=list(DEFAULT_CLIPS), required=True)
    parser.add_argument("--music", type=Path, help="the indexed tracks to cut clips from; by default all")
    for name in ("noise", "rooms"):
        parser.add_argument(f"--{name}", type=Path, help="a folder of recordings; without it, synthetic ones")
    parser.add_argument("--clips", type=int, help="for each rate")


def run(arguments: argparse.Namespace) -> None:
    folders = {name: getattr(arguments, name) for name in ("music", "noise", "rooms")}
    clips = arguments.clips or DEFAULT_CLIPS[arguments.table]
    measure = functools.partial(evaluate, clips=clips, stranger_clips=0, aligner="vote", progress=True, **folders)
    try:
        index, baseline = Index.open(arguments.index), Index.open(arguments.baseline)
        if index.info().method == baseline.info().method:
            arguments.error("BASELINE must be of another method than INDEX")
        print("", *(table_2 if arguments.table == 2 else table_3)(measure, index, baseline), sep="\n")
    except AfpError as error:
        raise SystemExit(str(error)) from None
