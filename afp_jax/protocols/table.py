"""A benchmark's figures."""

from collections.abc import Mapping
from typing import NamedTuple


class Table(NamedTuple):
    """Each row has a name, and a percentage under each column's name."""

    title: str
    rows: Mapping[str, Mapping[str, float]]

    def __str__(self) -> str:
        lines = [["", *next(iter(self.rows.values()))]]
        lines += [[name, *(f"{percent:.2f}" for percent in row.values())] for name, row in self.rows.items()]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        padded = ("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)
        return "\n".join([self.title, *padded])


def share(hits: float, misses: float, of_nothing: float = 0.0) -> float:
    return hits / (hits + misses) if hits + misses else of_nothing


def scores(recall: float, precision: float, precision_weight: float = 1) -> dict[str, float]:
    """Gives a row of percentages. F is the weighted harmonic mean of the two shares.

    >>> scores(0.5, 1.0, precision_weight=3)
    {'recall': 50.0, 'precision': 100.0, 'F': 80.0}
    """
    mean = (1 + precision_weight) * recall * precision / ((precision_weight * recall + precision) or 1)
    return {"recall": 100 * recall, "precision": 100 * precision, "F": 100 * mean}
