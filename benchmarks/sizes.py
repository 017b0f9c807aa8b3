"""Prints and plots accuracy against bytes for each storage and for HRR bundling, from one float32 index.

Its vectors are stored again by the code that `afp index` uses. Bundles have no codes, and are searched with `exact`.
"""

import argparse
import dataclasses
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from afp_jax import Index
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing
from benchmarks import clips
from benchmarks.tables import print_header, print_row

# Storage, and the block of HRR.
CHOICES = [(storage, 1) for storage in ("float32", "int8", "compact", "tiny")]
CHOICES += [("int8", 2), ("int8", 4), ("int8", 8), ("compact", 2)]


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
    figure = Figure((6.5, 4), layout="constrained")
    axes, known = figure.subplots(), arguments.conditions
    print_header("storage", "bytes for a second", *(f"`{name}`" for name in known + arguments.strangers))
    for storage, block in CHOICES:
        with tempfile.TemporaryDirectory() as scratch:
            index = store_again(arguments.index, Path(scratch, "index"), storage, block)
            size, lookup = index.info().bytes / index.info().seconds, "exact" if block > 1 else None
            rates = {
                name: _rates(index, clips.read(arguments.clips, [name]), lookup) for name in known + arguments.strangers
            }
        label = storage + f", HRR {block}" * (block > 1)
        cells = (
            f"{top1:g} / {matched:g}" if name in known else f"{matched:g}" for name, (top1, matched) in rates.items()
        )
        print_row(label, f"{size:,.0f}", *cells)
        for number, name in enumerate(known):
            style = f"{'s' if block > 1 else 'o'}C{number}"
            axes.plot(size, rates[name][0], style, label=name if (storage, block) == CHOICES[0] else None)
        axes.annotate(label, (size, rates[known[0]][0]), (0, -12), textcoords="offset points", ha="center", fontsize=8)
    axes.set(xscale="log", xlabel="bytes for a second of audio", ylabel="top1, %", xmargin=0.1, ymargin=0.1)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.legend(loc="lower right")
    figure.savefig(arguments.plot, dpi=90)


def _rates(index: Index, labelled: list[clips.Clip], lookup: str | None) -> tuple[float, float]:
    """In percent: the right track first, and a match that is the right track or, for a stranger, any."""
    top1 = matched = 0
    for clip in labelled:
        result = index.search(clip.query, top=1, lookup=lookup)
        is_right = any(Path(best.track).name == clip.track for best in result.candidates)
        top1, matched = top1 + is_right, matched + bool(result.match and (is_right or not clip.track))
    return 100 * top1 / len(labelled), 100 * matched / len(labelled)


if __name__ == "__main__":
    main()
