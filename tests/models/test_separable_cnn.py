import jax
import numpy as np
import pytest

from afp_jax.models.separable_cnn import SplitHead, _taps


@pytest.mark.parametrize("size", [8, 7])
def test_a_dense_layer_on_the_taps_is_a_convolution_with_a_stride_of_two(size):
    rng = np.random.default_rng(0)
    features, kernel = rng.standard_normal((2, size, 5, 3), np.float32), rng.standard_normal((3, 1, 3, 4), np.float32)
    expected = jax.lax.conv_general_dilated(
        features, kernel, (2, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC")
    )
    np.testing.assert_allclose(_taps(features, -3) @ kernel.reshape(9, 4), expected, atol=1e-5)


def test_each_output_of_the_head_sees_only_its_own_share():
    head, features = SplitHead(dim=3, hidden=4), np.ones(6, np.float32)
    slopes = jax.jit(lambda key: jax.jacobian(head.apply, 1)(head.init(key, features), features))(jax.random.key(0))
    np.testing.assert_array_equal(slopes != 0, np.repeat(np.eye(3), 2, axis=1))
