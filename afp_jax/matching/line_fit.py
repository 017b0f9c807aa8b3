"""The straight line along which a clip resembles a track, at any slope."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class LineFit(NamedTuple):
    """The clip's hop `h` lies at column `first + slope * h`, where the grid is `height` on average."""

    slope: float
    first: float
    height: float


def fit(hops: Int[np.ndarray, " rows"], grid: Float[np.ndarray, "rows columns"], least: float, most: float) -> LineFit:
    """The highest line with a slope from `least` to `most`.

    >>> hops = np.arange(40)
    >>> line = fit(hops, np.exp(-((np.arange(100) - 20.3 - 1.117 * hops[:, None]) ** 2)), 0.8, 1.25)
    >>> round(line.slope, 2), round(line.first)
    (1.12, 20)
    """
    max_rows = 128  # A finer grid is summed in squares first.
    pool = -(-(hops[-1] - hops[0] + 1) // max_rows)
    firsts = np.flatnonzero(np.diff((hops - hops[0]) // pool, prepend=-1))
    grid = np.add.reduceat(np.add.reduceat(grid, firsts), np.arange(0, grid.shape[1], pool), axis=1)
    middle = (hops[0] + hops[-1]) / 2
    times = ((hops[firsts] - hops[0]) // pool * pool + hops[0] + (pool - 1) / 2 - middle) / pool
    step = 1 / max(2, times[-1])  # This change of slope moves the line's ends by a column.
    margin = int(most * abs(times).max()) + 8
    padded, rows = np.pad(grid, ((0, 0), (margin, margin))), np.arange(len(grid))

    slopes = np.linspace(least, most, int((most - least) / step) + 2)
    windows = np.lib.stride_tricks.sliding_window_view(padded, grid.shape[1], axis=1)
    sums = windows[rows, margin + np.rint(slopes[:, None] * times).astype(int)].sum(axis=1)
    best, centre = np.unravel_index(sums.argmax(), sums.shape)
    slope, column = float(slopes[best]), float(centre)
    blur_columns = 0.7  # This is wide enough that a line through whole columns has no advantage.
    for width in (1, 0.25, 0.06):
        offsets = width * np.linspace(-1, 1, 7)
        near_slopes, near_columns = (slope + step * offsets).clip(least, most), column + offsets
        at = margin + near_columns[:, None] + near_slopes[:, None, None] * times
        columns = np.rint(at).astype(int)[..., None] + np.arange(-2, 3)
        weights = np.exp(-0.5 * ((columns - at[..., None]) / blur_columns) ** 2)
        heights = (np.vecdot(padded[rows[:, None], columns], weights) / weights.sum(axis=-1)).mean(axis=-1)
        best, centre = np.unravel_index(heights.argmax(), heights.shape)
        slope, column = float(near_slopes[best]), float(near_columns[centre])
    return LineFit(slope, float(column * pool + (pool - 1) / 2 - slope * middle), float(heights.max()))


def doubt_hops(similarity: float, hops: float) -> float:
    """Gives the drift that noise alone may give to the line of a clip this long. A faint line is less certain."""
    similarity = min(max(similarity, 0.3), 0.95)
    return 0.8 * (1 - similarity**2) ** 0.5 / similarity / max(1, hops / 15) ** 0.5
