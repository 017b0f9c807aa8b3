"""A report of plays as one HTML page, which loads nothing else."""

import collections
import html
import itertools
import math
import zlib
from collections.abc import Sequence

from afp_jax.station.totals import Entry, Total, label
from afp_jax.text import clock, plain

DAY_SECONDS = 24 * 3600
STYLE = """
:root { color-scheme: light dark; font-family: system-ui, sans-serif }
body { max-width: 70rem; margin: auto; padding: 1rem }
svg { width: 100%; height: 70px; font-size: 12px; fill: currentColor }
table { border-collapse: collapse; width: 100%; overflow-wrap: anywhere }
th, td { text-align: right; padding: 0.2rem 0.5rem; border-bottom: 1px solid #8884 }
th:first-child, td:first-child { text-align: left }
"""


def page(entries: Sequence[Entry], totals: Sequence[Total]) -> str:
    """Each station's day gets a timeline, with its plays in the upper row and its gaps in the lower, and a table."""
    days, sections = collections.defaultdict(list), []
    for entry in entries:
        days[entry.station, entry.day].append(entry)
    for (station, day), own in itertools.groupby(totals, lambda total: total[:2]):
        rows = (f"<tr><td>{_text(label(one))}<td>{one.count:,}<td>{clock(one.seconds)}" for one in own)
        table = f"<table><tr><th>track<th>times<th>length{''.join(rows)}</table>"
        sections.append(f"<h2>{_text(station)} {day}</h2>{_timeline(days[station, day], bool(day))}{table}")
    head = '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    return "\n".join([f"{head}<title>Plays</title><style>{STYLE}</style><h1>Plays</h1>", *sections, ""])


def _timeline(entries: Sequence[Entry], is_day: bool) -> str:
    whole = DAY_SECONDS if is_day else 240 * max(1, math.ceil(max(one.start + one.seconds for one in entries) / 240))
    shapes = [f'<text x="{25 * n}%" y="66">{clock(whole * n / 4)[:-2]}</text>' for n in range(4)]
    for one in entries:
        hue = zlib.crc32(ascii(one.track).encode()) % 360
        top, colour = (34, "crimson") if one.event else (0, f"hsl({hue} 55% 55%)")
        box = f'x="{100 * one.start / whole:.4f}%" width="{max(0.05, 100 * one.seconds / whole):.4f}%" y="{top}"'
        title = f"{_text(label(one))} at {clock(one.start)}, for {clock(one.seconds)}"
        shapes.append(f'<rect {box} height="{14 if one.event else 30}" fill="{colour}"><title>{title}</title></rect>')
    return f'<svg role="img" aria-label="Timeline">{"".join(shapes)}</svg>'


def _text(text: str) -> str:
    return html.escape(plain(text))
