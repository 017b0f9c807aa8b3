"""Finds the best path through a track's alignments and "no track", for many tracks at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

NO_TRACK = -1  # This is the state of a frame in which the track is not heard.


class Costs(NamedTuple):
    """What a path pays, for each track. Staying in a state and leaving the track are free."""

    enter: Float[np.ndarray, " tracks"]  # A jump to another alignment costs this too.
    drift: float  # This is the cost of the smallest move.
    drift_seconds: Float[np.ndarray, " tracks"]  # A move of this length adds the cost of entering, up to a jump's.


def decode(
    gains: Float[np.ndarray, "tracks alignments frames"],
    positions: Float[np.ndarray, "tracks alignments frames"],
    costs: Costs,
    before: Int[np.ndarray, " tracks"],
) -> Int[np.ndarray, "tracks frames"]:
    """Gives the state of each frame on the path with the greatest sum of gains, less its costs.

    Each track has its own chain of states, so two tracks can sound at once.

    Args:
      gains: The log-likelihood ratio of each alignment against "no track". Minus infinity rules a state out.
      positions: The time in the track that each alignment gives to each frame.
      costs: What the moves cost.
      before: The state of each track before the first frame.

    >>> gains = np.array([[[-1, 5, 5, -9, -9, -9], [-9, -9, -9, 2, 2, -1.0]]])
    >>> positions = np.arange(6) + np.array([[[0], [0.5]]])
    >>> decode(gains, positions, Costs(np.array([6.0]), 1.0, np.array([1.0])), np.array([NO_TRACK])).tolist()
    [[-1, 0, 0, 1, 1, -1]]
    """
    count, size, frames = gains.shape
    tracks, enter = np.arange(count), costs.enter[:, None, None]
    # "No track" is the last state, which its number of -1 names too. A move is indexed by frame, track, to and from.
    positions = positions.transpose(2, 0, 1)
    distances = np.abs(positions[..., None] - positions[..., None, :]) / costs.drift_seconds[:, None, None]
    moves = np.zeros((frames, count, size + 1, size + 1), np.float32)
    moves[..., :size, :size] = np.minimum(costs.drift + distances * enter, enter) * ~np.eye(size, dtype=bool)
    moves[..., :size, NO_TRACK:] = enter
    moves -= np.pad(gains.transpose(2, 0, 1), ((0, 0), (0, 0), (0, 1)))[..., None]

    totals = np.full((count, size + 1), -np.inf)
    totals[tracks, before] = 0
    sources = np.empty((frames, count, size + 1), int)
    for move, source in zip(moves, sources, strict=True):
        reached = totals[:, None] - move
        reached.argmax(axis=2, out=source)
        totals = reached.max(axis=2)

    path, state = np.empty((count, frames), int), totals.argmax(axis=1)
    for frame in reversed(range(frames)):
        path[:, frame], state = state, sources[frame, tracks, state]
    return np.where(path == size, NO_TRACK, path)
