"""Prints and plots accuracy against bytes for each storage and for HRR bundling, from one float32 index.

Its vectors are stored again by the code that `afp index` uses. Bundles have no codes, and are searched with `exact`.
"""

import argparse
import dataclasses
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from afp_jax import AfpError, Index
from afp_jax.evaluation import Row, evaluate
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing
from benchmarks.accuracy.rates import wrong_percent
from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row

# Each choice is a storage and the size of an HRR block.
CHOICES = [(storage, 1) for storage in ("float32", "int8", "int4", "compact", "tiny")]
CHOICES += [("int4", 2), ("int4", 4), ("int4", 8), ("compact", 2)]


def store_again(source: Path, path: Path, storage: str, block: int) -> Index:
    index = Index.create(path, model=source, storage=storage, bundle="hrr" if block > 1 else None, block=block)
    snapshot, folder = Snapshot.take(Folder(source)), Folder(path)
    catalogue = snapshot.catalogue()
    with writing(folder) as writer:
        for track, (_, entry) in enumerate(snapshot.entries()):
            if isinstance(entry, Exception):
                raise entry
            writer.put(
                dataclasses.replace(entry, rows=folder.settings.layout.encode([catalogue.fingerprints_of(track)]))
            )
            writer.commit_if_due()
    return index


def draw(measured: Mapping[str, Sequence[Row]]) -> Figure:
    """Plots top1 against bytes, from the rows of each storage."""
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for label, rows in measured.items():
        points = [(row.condition, row.bytes_per_second, row.top1.percent) for row in rows if row.top1]
        for number, (condition, size, top1) in enumerate(points):
            in_legend = condition if label == next(iter(measured)) else None
            axes.plot(size, top1, f"{'s' if 'HRR' in label else 'o'}C{number}", label=in_legend)
            if not number:
                axes.annotate(label, (size, top1), (0, -12), textcoords="offset points", ha="center", fontsize=8)
    axes.set(xscale="log", xlabel="bytes for a second of audio", ylabel="top1, %", xmargin=0.1, ymargin=0.1)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.legend(loc="lower right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--conditions", nargs="+", default=["venue-1s", "venue-5s"])
    parser.add_argument("--strangers", nargs="*", default=["stranger-clean-2s"])
    parser.add_argument("--plot", type=Path, default=Path("sizes.png"))
    arguments = parser.parse_args()
    if Index.open(arguments.index).info().storage != "float32":
        parser.error("the index must be made with --storage=float32")
    conditions, measured = arguments.conditions + arguments.strangers, {}
    print_header("storage", "bytes for a second", "condition", "top1", "accepted", "wrong")
    for storage, block in CHOICES:
        label, lookup = (f"{storage}, HRR {block}", "exact") if block > 1 else (storage, None)
        with tempfile.TemporaryDirectory() as scratch:
            try:
                index = store_again(arguments.index, Path(scratch, "index"), storage, block)
                measured[label] = evaluate(index, labelled=arguments.clips, conditions=conditions, lookup=lookup).rows
            except AfpError as error:
                raise SystemExit(str(error)) from None
        for row in measured[label]:
            rates = (rate.percent if rate else "" for rate in (row.top1, row.accepted))
            print_row(label, f"{row.bytes_per_second:,.0f}", f"`{row.condition}`", *rates, wrong_percent(row))
    draw(measured).savefig(arguments.plot, dpi=90)


if __name__ == "__main__":
    main()
