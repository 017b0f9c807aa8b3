"""The report's figures. Each index keeps one colour and one marker in all of them."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from afp_jax.evaluation.scoring import curves
from afp_jax.evaluation.scoring.profiles import Profile
from afp_jax.evaluation.scoring.rows import Rate, Row, summarize
from afp_jax.evaluation.scoring.trials import Trial
from afp_jax.plots.figures import Picture
from afp_jax.text import plain

COSTS = {
    "milliseconds": "ms for a search",
    "examined": "fingerprints examined",
    "bytes_per_second": "bytes for a second",
}

Styles = Mapping[str, dict[str, Any]]


@dataclasses.dataclass(frozen=True)
class Style:
    """The look of the figures.

    Attributes:
      colours: Okabe and Ito's colours, which stay apart under colour blindness.
      markers: Matplotlib's marker for each index.
      detection_ticks: The marks on the axes of the detection errors, in percent.
      edge_percent: Those axes have no place for 0 or 100, so such a rate is drawn this far inside.
    """

    colours: tuple[str, ...] = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
    markers: str = "os^Dv<>P"
    detection_ticks: tuple[float, ...] = (0.1, 1, 5, 20, 50, 80, 95, 99)
    edge_percent: float = 0.05


STYLE = Style()


def draw(rows: Sequence[Row], trials: Sequence[Trial], profiles: Sequence[Profile]) -> dict[str, Figure]:
    """Draws each figure that there are data for, by its name."""
    styles = {
        one.index: {"color": STYLE.colours[n % len(STYLE.colours)], "marker": STYLE.markers[n % len(STYLE.markers)]}
        for n, one in enumerate(profiles)
    }
    own = {index: [trial for trial in trials if trial.index == index] for index in styles}
    totals = [summarize(one.index, "", own[one.index], one.bytes_per_second) for one in profiles]
    figures = {
        "noise": _accuracy(rows, curves.SNR, "signal-to-noise ratio, dB", styles),
        "length": _accuracy(rows, curves.LENGTH, "clip length, s", styles),
        "cost": _cost(totals, styles) if totals[0].clips else None,
        "detection": _detection(own, totals, styles) if totals[0].clips and totals[0].strangers else None,
        "calibration": _calibration(own, styles),
        "buckets": _buckets(profiles, styles),
    }
    return {name: figure for name, figure in figures.items() if figure}


def _accuracy(rows: Sequence[Row], varied: re.Pattern[str], label: str, styles: Styles) -> Figure | None:
    if not (families := curves.series(rows, varied)):
        return None
    figure, panels = _panels(len(families), styles)
    for axes, (name, family) in zip(panels, families.items(), strict=True):
        for index, points in family.items():
            _rates(axes, points, styles[index])
        axes.set(xlabel=label, ylabel="top1, %", xticks=[x for x, _ in points])
        axes.set_title(_shown(name), parse_math=False, fontsize="medium")
    return figure


def _cost(totals: Sequence[Row], styles: Styles) -> Figure:
    figure, panels = _panels(len(COSTS), styles)
    for axes, (name, label) in zip(panels, COSTS.items(), strict=True):
        points = {row.index: (cost, row.top1) for row in totals if row.top1 and (cost := getattr(row, name))}
        for index, point in points.items():
            _rates(axes, [point], styles[index])
        axes.set(xlabel=label, ylabel="top1, %", xlim=(0, 1.1 * max((x for x, _ in points.values()), default=1)))
        axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    return figure


def _detection(own: Mapping[str, Sequence[Trial]], totals: Sequence[Row], styles: Styles) -> Figure:
    def deviate(percent: Any) -> np.ndarray:
        return scipy.special.ndtri(np.clip(percent, STYLE.edge_percent, 100 - STYLE.edge_percent) / 100)

    figure, (axes,) = _panels(1, styles)
    for row in totals:
        assert row.false_accepts
        assert row.accepted
        false_accepts, misses = curves.detection(own[row.index])
        axes.plot(deviate(100 * false_accepts), deviate(100 * misses), color=styles[row.index]["color"])
        axes.plot(deviate(row.false_accepts.percent), deviate(100 - row.accepted.percent), **styles[row.index])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(deviate(STYLE.detection_ticks), map(str, STYLE.detection_ticks))
    limits = deviate([0, 100]) * 1.04
    axes.set(xlabel="false accepts, %", ylabel="known clips missed, %", xlim=limits, ylim=limits)
    return figure


def _calibration(own: Mapping[str, Sequence[Trial]], styles: Styles) -> Figure | None:
    if not (bands := {index: points for index, trials in own.items() if (points := curves.calibration(trials))}):
        return None
    figure, (axes,) = _panels(1, {index: styles[index] for index in bands})
    axes.plot([0, 1], [0, 100], color="grey", linestyle=":")
    for index, points in bands.items():
        _rates(axes, points, styles[index])
    axes.set(xlabel="confidence", ylabel="first candidate is right, %")
    return figure


def _buckets(profiles: Sequence[Profile], styles: Styles) -> Figure | None:
    if not (balances := {one.index: one.balance for one in profiles if one.balance}):
        return None
    figure, (axes,) = _panels(1, {index: styles[index] for index in balances})
    for index, balance in balances.items():
        axes.loglog(balance.ranks, balance.sizes, markevery=[0], **styles[index])
    axes.set(xlabel="bucket, by rank", ylabel="fingerprints in it")
    return figure


def _panels(count: int, styles: Styles) -> tuple[Figure, list[Axes]]:
    columns = min(count, 4 if count in (4, 7, 8) else 3)
    lines = -(-count // columns)
    size = (7.5, 4.2) if count == 1 else (min(11.5, 3.8 * columns + 1.5), 3.1 * lines)
    figure = Picture(size, layout="constrained")
    panels = [figure.add_subplot(lines, columns, n + 1) for n in range(count)]
    for axes in panels:
        axes.grid(alpha=0.3)
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(handles, ["index"] * len(handles), loc="outside right upper", frameon=False)
    for text, index in zip(legend.get_texts(), styles, strict=True):
        text.set(text=_shown(index), parse_math=False)  # Set afterwards, as a legend drops names that start with _.
    return figure, panels


def _rates(axes: Axes, points: Sequence[tuple[float, Rate]], style: dict[str, Any]) -> None:
    x, percent, low, high = np.array([(x, rate.percent, rate.low, rate.high) for x, rate in points]).T
    axes.errorbar(x, percent, [percent - low, high - percent], elinewidth=0.8, capsize=2, markersize=5, **style)
    axes.set_ylim(-3, 103)


def _shown(text: str) -> str:
    """Shortens a name, to leave room for the axes."""
    text = plain(text)
    return text if len(text) <= 32 else f"{text[:12]}\u2026{text[-19:]}"
