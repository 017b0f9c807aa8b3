"""Rows as a table for a terminal, a web page or a spreadsheet."""

import csv
import dataclasses
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from afp_jax.evaluation.scoring.rows import Rate, Row
from afp_jax.text import plain, safe_cell

RATES = ("top1", "placed", "accepted", "wrong", "false_accepts")
HEADER = ("condition", "index", "clips", *(name.replace("_", " ") for name in RATES), "examined", "ms", "bytes/s")
UNITS = "Rates are in percent, with 95 % intervals. Clips are those in the catalogue + those out of it."


def cells(row: Row) -> list[str]:
    """Writes a row's figures in the order of `HEADER`."""
    return [
        plain(row.condition),
        plain(row.index),
        f"{row.clips}+{row.strangers}",
        *(str(getattr(row, name) or "") for name in RATES),
        "" if row.examined is None else f"{row.examined:,.0f}",
        "" if row.milliseconds is None else f"{row.milliseconds:,.1f}",
        f"{row.bytes_per_second:,.0f}",
    ]


def as_text(rows: Sequence[Row]) -> list[str]:
    lines = [HEADER, *map(cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(cell.ljust(widths[n]) if n < 2 else cell.rjust(widths[n]) for n, cell in enumerate(line))
        for line in lines
    ]


def as_html(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    def tagged(tag: str, line: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in line)}</tr>"

    body = "\n".join(tagged("td", line) for line in lines)
    return f"<table>\n<thead>{tagged('th', header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def escape(text: str) -> str:
    return html.escape(plain(text))


def flatten(row: Row) -> dict[str, Any]:
    """A rate takes three columns."""
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(row):
        name, value = field.name, getattr(row, field.name)
        if name in RATES:
            ends = (value.percent, value.low, value.high) if isinstance(value, Rate) else (None,) * 3
            fields |= zip((name, f"{name}_low", f"{name}_high"), ends, strict=True)
        else:
            fields[name] = value
    return fields


def as_csv(records: Sequence[Mapping[str, Any]]) -> bytes:
    """Writes records as CSV. It starts with a byte-order mark, without which Excel misreads UTF-8."""
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(records[0])
    writer.writerows(map(_cell, record.values()) for record in records)
    return file.getvalue().encode("utf-8-sig", "backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    return safe_cell(plain(value)) if isinstance(value, str) else round(value, 7) if isinstance(value, float) else value
