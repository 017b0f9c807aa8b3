"""A table of labelled clips, such as the `queries.csv` that `benchmarks.sets.make_set` writes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from afp_jax import AfpError
from afp_jax.evaluation.journal import Journal
from afp_jax.evaluation.labels import reading


class Clip(NamedTuple):
    query: Path
    condition: str
    track: str  # This is the track's file name, or empty for an out-of-catalogue clip.
    offset: float  # NaN where the table has none, as for `seconds`.
    seconds: float


def read(table: Path, conditions: Sequence[str] = ()) -> list[Clip]:
    try:
        labelled = reading.read(table, Journal(), conditions)
    except AfpError as error:
        raise SystemExit(str(error)) from None
    return [
        Clip(
            one.query, one.condition, one.track, math.nan if one.offset is None else one.offset, one.seconds or math.nan
        )
        for one in labelled
    ]
