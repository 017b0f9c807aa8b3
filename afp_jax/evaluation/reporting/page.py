"""The report as one web page that loads nothing else."""

import base64
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from afp_jax.evaluation.reporting import tables
from afp_jax.evaluation.scoring.profiles import Profile
from afp_jax.evaluation.scoring.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>afp evaluate</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 76em; margin: auto; }
body { padding: 1em; overflow-wrap: anywhere; }
h2 { margin: 1.6em 0 .3em; font-size: 1.2em; }
img { max-width: 100%; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .25em .7em; text-align: right; border-bottom: 1px solid #ddd; }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left; }
tbody tr:hover { background: #f2f2f2; }
</style>
<h1>Evaluation</h1>"""
_COLUMNS = (
    "top1: the first candidate is the right track. placed: and its offset is within 50 ms, or the track repeats the "
    "same waveform there. accepted: the match is the right track. wrong: the match is another track. false accepts: a "
    "clip of no indexed track has a match. examined: the mean number of stored fingerprints read. "
    "ms: the median time of a search. "
    "bytes/s: the index's size for a second of audio."
)
CAPTIONS = {
    "noise": ("Accuracy by noise level", "Bars are 95 % intervals."),
    "length": ("Accuracy by clip length", "Bars are 95 % intervals. A clip that is too short for a method is a miss."),
    "cost": ("Accuracy against cost", "Over all conditions. Up and to the left is better."),
    "detection": (
        "Detection errors",
        "Over all conditions, as the least confidence for a match goes from 0 to 1. A dot marks the one that was "
        "used. Down and to the left is better; a rate of 0 or 100 is drawn at the edge.",
    ),
    "calibration": (
        "Calibration",
        "How often the first candidate is right, by its confidence, with 95 % intervals. Points under the diagonal "
        "are too confident. An out-of-catalogue clip's candidate is always wrong, so more of them lower the curve.",
    ),
    "buckets": (
        "Bucket balance",
        "The fingerprints that share each code or key, fullest bucket first. A flat line is an even table.",
    ),
}


def render(
    rows: Sequence[Row],
    profiles: Sequence[Profile],
    settings: Mapping[str, Any],
    remarks: Sequence[str],
    figures: Mapping[str, "Figure"],
) -> str:
    """Writes the HTML of a report."""
    given = ", ".join(f"{name} = {value}" for name, value in settings.items() if value is not None)
    header = ("index", "method", "storage", "tracks", "hours", "fingerprints", "bytes/s", "code entropy", "fullest")
    parts = [_HEAD, f"<div>{tables.as_html(header, map(_describe, profiles))}</div>", "<ul>"]
    parts += [*(f"<li>{tables.escape(remark)}</li>" for remark in (f"Settings: {given}.", *remarks)), "</ul>"]
    for name, figure in figures.items():
        title, caption = CAPTIONS[name]
        parts.append(f'<h2>{title}</h2>\n<p>{caption}</p>\n<img alt="{title}" src="{_data_url(figure)}">')
    parts.append(f"<h2>Every condition</h2>\n<p>{tables.UNITS} {_COLUMNS}</p>")
    parts.append(f"<div>{tables.as_html(tables.HEADER, map(tables.cells, rows))}</div>\n</html>\n")
    return "\n".join(parts)


def _describe(profile: Profile) -> list[str]:
    info, balance = profile.info, profile.balance
    return [
        profile.index,
        info.method,
        f"{info.storage}, {info.bundle} of {info.block}" if info.bundle else info.storage,
        f"{info.tracks:,}",
        f"{info.seconds / 3600:,.2f}",
        f"{info.fingerprints:,}",
        f"{profile.bytes_per_second:,.0f}",
        *((f"{balance.entropy_bits:.2f} of {balance.bits} bits", f"{balance.sizes[0]:,}") if balance else ("", "")),
    ]


def _data_url(figure: "Figure") -> str:
    """Text stays text, so the browser draws the scripts that Matplotlib's font lacks."""
    import matplotlib

    from afp_jax.plots import figures

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawing = figures.render(figure, "svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing).decode()}"
