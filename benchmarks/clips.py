"""A set of labelled clips: `queries.csv` with the columns of `Clip`, beside `queries/CONDITION/QUERY`."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Clip(NamedTuple):
    query: Path
    condition: str
    track: str  # The file name of the track; empty for a stranger.
    offset: float
    seconds: float


def read(table: Path, conditions: Sequence[str] = ()) -> list[Clip]:
    with open(table, newline="") as file:
        rows = [row for row in csv.DictReader(file) if not conditions or row["condition"] in conditions]
    folder = table.with_suffix("")
    return [
        Clip(
            folder / row["condition"] / row["query"],
            row["condition"],
            row["track"],
            float(row["offset"]),
            float(row["seconds"]),
        )
        for row in rows
    ]
