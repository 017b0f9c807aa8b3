"""The tables and the plot of `benchmarks.speed.lookups`."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks.common.tables import print_header, print_row
from benchmarks.speed.lookups.tuning import TOLERANCE, spread


def report(folder: Path, names: list[str], conditions: list[str]) -> None:
    searched = {condition: json.loads((folder / f"{condition}.search.json").read_text()) for condition in conditions}
    print_header("lookup", *(f"`{condition}`" for condition in conditions), "build, CPU seconds", "extra MB")
    for name in names:
        built = json.loads((folder / f"{name}.build.json").read_text())
        cells = (_cell(figures, _fastest(figures, [name])) for figures in searched.values())
        print_row(f"`{name}`", *cells, f"{built['cpu_seconds']:,.0f}", f"{built['bytes'] / 1e6:,.0f}")
    if "hash" in names and (of_faiss := [name for name in names if name.startswith("IVF")]):
        print()
        print_header("condition", "`exact` top1", "`hash` top1", "FAISS top1", "FAISS's time over `hash`'s")
        for condition, figures in searched.items():
            ours, theirs = _fastest(figures, ["hash"]), _fastest(figures, of_faiss)
            rates = (f"{top1:g}" for top1 in (figures["exact"], ours["top1"], theirs["top1"]))
            print_row(f"`{condition}`", *rates, spread(np.divide(theirs["turns"], ours["turns"])))
    _plot(searched, names).savefig(folder / "scale.png", dpi=80)


def _plot(searched: dict[str, Any], names: list[str]) -> Figure:
    figure = Figure((3.6 * len(searched), 3.8), layout="constrained")
    panels = figure.subplots(1, len(searched), squeeze=False)[0]
    for axes, (condition, figures) in zip(panels, searched.items(), strict=True):
        for name in names:
            points = _frontier([point for point in figures["points"] if point["lookup"] == name])
            axes.plot(*zip(*points, strict=True), "o-", label=name, markersize=4, linewidth=1 + 2 * (name == "hash"))
        floor = figures["exact"] - TOLERANCE
        axes.axhline(floor, color="gray", linestyle=":")
        axes.set(title=condition, xscale="log", xlabel="milliseconds for a clip", ylabel="top1, %")
        axes.set_ylim(floor - 16, min(100.5, floor + 5))
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.legend(fontsize=7, loc="lower right")
    return figure


def _frontier(points: list[dict[str, Any]]) -> list[tuple[float, float]]:
    """The time and top1 of the settings that no faster one equals."""
    kept: list[tuple[float, float]] = []
    for milliseconds, top1 in sorted((point["milliseconds"], point["top1"]) for point in points):
        if not kept or top1 > kept[-1][1]:
            kept.append((milliseconds, top1))
    return kept


def _is_too_low(figures: dict[str, Any], point: dict[str, Any]) -> bool:
    return bool(point["top1"] < figures["exact"] - TOLERANCE - 1e-6)


def _fastest(figures: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Picks the fastest setting of these lookups that was timed in turns.

    One that is near enough to `exact` comes first.
    """
    timed: list[dict[str, Any]] = [one for one in figures["points"] if one["lookup"] in names and "turns" in one]
    return min(timed, key=lambda point: (_is_too_low(figures, point), np.median(point["turns"])))


def _cell(figures: dict[str, Any], point: dict[str, Any]) -> str:
    return f"{np.median(point['turns']):.1f}" + f" (top1 only {point['top1']:g})" * _is_too_low(figures, point)
