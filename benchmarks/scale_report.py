"""The table and the plot of `benchmarks.scale`."""

import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from benchmarks.tables import print_header, print_row

TOLERANCE = 2  # Points of top1 under the exact lookup's.


def report(folder: Path, names: list[str], conditions: list[str]) -> None:
    figures = {
        name: json.loads((folder / f"{name}.build.json").read_text())
        | json.loads((folder / f"{name}.search.json").read_text())
        for name in names
    }
    floors = {point["condition"]: point["top1"] - TOLERANCE for point in figures["exact"]["points"]}
    cells = [f"`{condition}`: ms (top1, effort)" for condition in conditions]
    print_header("lookup", *cells, "build, CPU seconds", "MB beyond the vectors", "resident MB")
    for name, own in figures.items():
        fastest = (_fastest(_frontier(own["points"], condition), floors[condition]) for condition in conditions)
        sizes = (f"{own[key] / 1e6:,.0f}" for key in ("bytes", "resident_bytes"))
        print_row(f"`{name}`", *fastest, own["cpu_seconds"] * 1.0, *sizes)
    scan, memory = (figures["hash"][key] / 1e9 for key in ("scan_rate", "memory_rate"))
    print(f"\nThe hash table scans {scan:.1f} GB/s, {scan / memory:.0%} of the {memory:.1f} GB/s that one thread reads")

    figure = Figure((5.2 * len(conditions), 4), layout="constrained")
    for axes, condition in zip(figure.subplots(1, len(conditions), squeeze=False)[0], conditions, strict=True):
        for name, own in figures.items():
            points = [(point["milliseconds"], point["top1"]) for point in _frontier(own["points"], condition)]
            axes.plot(*zip(*points, strict=True), "o-", label=name, markersize=4, linewidth=1 + 2 * (name == "hash"))
        axes.axhline(floors[condition], color="gray", linestyle=":")
        axes.set(title=condition, xscale="log", xlabel="milliseconds for a clip, without the model", ylabel="top1, %")
        axes.set_ylim(floors[condition] - 16, min(100.5, floors[condition] + 5))
        axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.legend(fontsize=8, loc="lower right")
    figure.savefig(folder / "scale.png", dpi=90)


def _frontier(points: list[dict[str, Any]], condition: str) -> list[dict[str, Any]]:
    """The settings that no faster one equals."""
    kept: list[dict[str, Any]] = []
    for point in sorted(points, key=lambda point: point["milliseconds"]):
        if point["condition"] == condition and (not kept or point["top1"] > kept[-1]["top1"]):
            kept.append(point)
    return kept


def _fastest(frontier: list[dict[str, Any]], floor: float) -> str:
    point = next((point for point in frontier if point["top1"] >= floor - 1e-6), frontier[-1])
    short = ", too low" * (point["top1"] < floor - 1e-6)
    return f"{point['milliseconds']:.1f} ({point['top1']:g}{short}, {point['effort']:,})"
