"""The claims, controls, tables and plot of one trial."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.papers import claims
from benchmarks.papers.claims import Estimate


class Plot(NamedTuple):
    """A line for each system. Places that are numbers lie on a logarithmic axis."""

    x_label: str
    y_label: str
    lines: Mapping[str, Mapping[Any, Estimate]]


@dataclasses.dataclass
class Report:
    """Collects what a trial has found.

    Attributes:
      title: Names the paper's authors.
      note: Says how large the trial is.
      is_at_scale: Whether the trial is large enough to refute a claim.
      has_learned: Whether the last control passed. If it failed, the claims after it get no verdict.
    """

    title: str
    note: str
    is_at_scale: bool
    has_learned: bool = True
    claims: list[tuple[str, ...]] = dataclasses.field(default_factory=list)
    controls: list[tuple[str, ...]] = dataclasses.field(default_factory=list)
    tables: dict[str, Mapping[str, Mapping[str, object]]] = dataclasses.field(default_factory=dict)
    plot: Plot | None = None

    def claim(self, wording: str, theirs: object, ours: object, verdict: str) -> None:
        if verdict == claims.FAILS and not self.is_at_scale:
            verdict = claims.NOT_REPRODUCED
        self.claims.append((wording, str(theirs), str(ours), verdict if self.has_learned else claims.OPEN))

    def claim_lead(self, wording: str, theirs: float | None, ours: Estimate, baseline: float) -> None:
        """Judges a lead in points. It cannot show if the `baseline` lies nearer to 100 than the paper's lead is."""
        margin = theirs or claims.UNSTATED_MARGIN
        verdict = claims.exceeds(ours, margin)
        if verdict != claims.HOLDS and ours.clips >= claims.LEAST_CLIPS and baseline + margin > 100:
            verdict = claims.CEILING
        self.claim(wording, "no figure" if theirs is None else f"{theirs:.1f}", ours, verdict)

    def control(self, wording: str, learning: Estimate) -> None:
        """Adds the lead over the untrained model, on which the verdicts up to the next control depend."""
        self.has_learned = learning.low > 0
        self.controls.append((wording, str(learning), "passes" if self.has_learned else "fails"))

    def aside(self, wording: str, ours: Estimate) -> None:
        """Adds a comparison of our own, on which no verdict depends."""
        self.controls.append((wording, str(ours), ""))

    def markdown(self) -> str:
        blocks = [f"# {self.title}", self.note, _table(("claim", "paper", "ours", "verdict"), self.claims)]
        blocks += [_table(("our control", "ours", ""), self.controls)] * bool(self.controls)
        for caption, rows in self.tables.items():
            cells = [(name, *map(str, row.values())) for name, row in rows.items()]
            blocks += [f"## {caption}", _table(("", *next(iter(rows.values()))), cells)]
        return "\n\n".join(blocks) + "\n"

    def write(self, folder: Path) -> None:
        (folder / "report.md").write_text(self.markdown())
        if self.plot:
            _draw(self.plot).savefig(folder / "report.png", dpi=80)


def _draw(plot: Plot) -> Figure:
    figure = Figure((7.5, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel=plot.x_label, ylabel=plot.y_label)
    for name, points in plot.lines.items():
        places, (values, lows, highs, _) = list(points), np.transpose(list(points.values()))
        (line,) = axes.plot(places, values, marker="o", markersize=3, label=name)
        axes.fill_between(places, lows, highs, color=line.get_color(), alpha=0.12, linewidth=0)
        if not isinstance(places[0], str):
            axes.set_xscale("log")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(fontsize=8, loc="outside right center", frameon=False)
    return figure


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
