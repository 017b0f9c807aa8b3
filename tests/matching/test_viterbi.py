import itertools

import numpy as np
import pytest

from afp_jax.matching.viterbi import NO_TRACK, Costs, decode


def total(states, before, gains, positions, enter, drift, drift_seconds):
    """Walks one track's path, and adds up what it gains and pays."""
    value = 0
    for frame, (old, new) in enumerate(itertools.pairwise([before, *states])):
        if new == NO_TRACK:
            continue
        value += gains[new, frame]
        if old == NO_TRACK:
            value -= enter
        elif old != new:
            value -= min(enter, drift + enter * abs(positions[new, frame] - positions[old, frame]) / drift_seconds)
    return value


@pytest.mark.parametrize("seed", range(12))
def test_no_path_is_better_than_the_decoded_one(seed):
    rng = np.random.default_rng(seed)
    gains, positions = rng.normal(0, 3, (3, 3, 5)), rng.uniform(0, 2, (3, 3, 5))
    gains[rng.random(gains.shape) < 0.15] = -np.inf
    costs, before = Costs(rng.uniform(1, 6, 3), 0.5, rng.uniform(0.5, 3, 3)), rng.integers(-1, 3, 3)
    for track, states in enumerate(decode(gains, positions, costs, before)):
        given = before[track], gains[track], positions[track], costs.enter[track], 0.5, costs.drift_seconds[track]
        best = max(total(path, *given) for path in itertools.product([NO_TRACK, 0, 1, 2], repeat=5))
        assert total(states, *given) == pytest.approx(best, abs=1e-4)


def test_no_frames_give_an_empty_path():
    nothing = np.zeros((2, 3, 0))
    assert decode(nothing, nothing, Costs(np.ones(2), 1, np.ones(2)), np.array([NO_TRACK, 0])).shape == (2, 0)
