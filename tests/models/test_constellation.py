import jax
import numpy as np
import pytest

from afp_jax.models.constellation import list_points, local_maxima, pair_points


def test_local_maxima_are_those_of_a_plain_loop():
    values = np.random.default_rng(0).random((23, 17), np.float32)
    expected = [
        values[t, f] == values[max(0, t - 2) : t + 3, max(0, f - 3) : f + 4].max() for t, f in np.ndindex(values.shape)
    ]
    np.testing.assert_array_equal(np.ravel(local_maxima(values, frames=2, bins=3)), expected)


@pytest.mark.parametrize("max_step", [None, 10])
def test_pairs_are_the_first_points_of_each_target_zone(max_step):
    rng = np.random.default_rng(0)
    labels, chosen = rng.integers(50, size=(40, 3)), rng.random((40, 3)) < 0.3
    points = [(frame, labels[frame, slot]) for frame, slot in np.argwhere(chosen)]
    expected = []
    for frame, label in points:
        zone = [(t, f) for t, f in points if 2 <= t - frame <= 9 and abs(f - label) <= (max_step or 50)]
        expected += [(frame, label, f, t - frame) for t, f in zone[:3]]

    listed = jax.jit(list_points, static_argnums=2)(labels, chosen, 60)
    pairs = jax.jit(lambda points: pair_points(points, fanout=3, gaps=(2, 9), reach=30, max_step=max_step))(listed)
    (frames, anchors), (targets, gaps, filled) = jax.device_get((listed, pairs))
    assert [(frames[n], anchors[n], targets[n, k], gaps[n, k]) for n, k in np.argwhere(filled)] == expected
