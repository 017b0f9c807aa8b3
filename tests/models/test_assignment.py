import itertools

import jax
import numpy as np
import pytest

from afp_jax.models import balanced_assignment, sample_codes, transport_plan
from tests.sounds import unit_vectors


def plain_sinkhorn(similarities, epsilon, iterations):
    kernel = np.exp(similarities.astype(np.float64) / epsilon)
    rows = np.ones(len(kernel))
    for _ in range(iterations):
        columns = 1 / kernel.shape[1] / (rows @ kernel)
        rows = 1 / kernel.shape[0] / (kernel @ columns)
    return rows[:, None] * kernel * columns


@pytest.mark.parametrize(
    ("samples", "codes", "epsilon", "iterations"), [(37, 101, 0.05, 5), (53, 7, 0.025, 13), (37, 101, 0.005, 5)]
)
def test_the_plan_is_that_of_a_plain_sinkhorn(samples, codes, epsilon, iterations):
    rng = np.random.default_rng(0)
    similarities = unit_vectors(rng, samples, 6) @ unit_vectors(rng, codes, 6).T
    expected = plain_sinkhorn(similarities, epsilon, iterations)
    np.testing.assert_allclose(transport_plan(similarities, epsilon, iterations), expected, rtol=2e-3, atol=1e-9)
    chosen = expected[np.arange(samples), balanced_assignment(similarities, epsilon, iterations)]
    np.testing.assert_allclose(chosen, expected.max(axis=1), rtol=1e-4)  # A small epsilon makes ties.


def test_samples_that_crowd_one_code_are_spread_over_all():
    codes = np.array(list(itertools.product([-1, 1], repeat=3)), np.float32) / np.sqrt(3)
    samples = 0.6 * unit_vectors(np.random.default_rng(0), 400, 3) + 0.4 * codes[0]
    similarities = samples @ codes.T
    assert np.bincount(similarities.argmax(axis=1)).max() > 130
    counts = np.bincount(balanced_assignment(similarities, 0.025, 100), minlength=8)
    assert 40 <= counts.min() <= counts.max() <= 60


@pytest.mark.parametrize("epsilon", [1e-30, 0.005, 0.01, 0.024])
def test_a_small_epsilon_does_not_send_crowded_samples_to_a_few_codes(epsilon):
    rng, codes = np.random.default_rng(0), np.asarray(sample_codes(jax.random.key(0), 16, 1024))
    samples = 0.5 * unit_vectors(rng, 120, 16) + codes[0]
    similarities = samples / np.linalg.norm(samples, axis=1, keepdims=True) @ codes.T
    assert len(set(similarities.argmax(axis=1))) < 10
    assert np.isfinite(transport_plan(similarities, epsilon, 5)).all()
    assert len(np.unique(balanced_assignment(similarities, epsilon, 5))) > 100


def test_an_epsilon_of_zero_is_refused():
    with pytest.raises(ValueError, match="epsilon must be above 0"):
        balanced_assignment(np.eye(2), 0, 5)


@pytest.mark.parametrize(("bits", "count"), [(16, 4096), (5, 32), (1, 2)])
def test_sampled_codes_are_distinct_corners_of_unit_length(bits, count):
    codes = np.asarray(sample_codes(jax.random.key(3), bits, count))
    assert len(np.unique(codes, axis=0)) == count
    np.testing.assert_allclose(np.abs(codes), bits**-0.5, rtol=1e-6)


def test_every_code_is_sampled_about_equally_often():
    draws = jax.vmap(lambda key: sample_codes(key, 8, 16))(jax.random.split(jax.random.key(0), 3200))
    counts = np.bincount(((np.asarray(draws) > 0) @ (1 << np.arange(8))).ravel(), minlength=256)
    assert 140 < counts.min() <= counts.max() < 260  # 200 on average, with a deviation of 14.
