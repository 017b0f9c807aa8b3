import jax
import numpy as np
import scipy.stats

from afp_jax.models.vectors import standardize


def test_standardized_values_are_z_scores():
    values = np.random.default_rng(0).normal(3, 2, (3, 5, 7)).astype(np.float32)
    np.testing.assert_allclose(standardize(values, (-2, -1)), scipy.stats.zscore(values, axis=(-2, -1)), atol=1e-4)


def test_a_constant_stays_near_zero_however_its_variance_rounds():
    constants = np.linspace(-30, -20, 64, dtype=np.float32)[:, None].repeat(37, axis=1)
    np.testing.assert_allclose(jax.jit(standardize)(constants), 0, atol=0.01)
