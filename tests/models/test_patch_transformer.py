import jax
import numpy as np
import pytest

from afp_jax.models import PatchTransformer

SIZES = dict(patch_frames=3, patches=4, floor_db=-60.0, width=12, layers=1, heads=3, hidden=7, dim=5)
MEL = np.random.default_rng(0).lognormal(size=(3, 31, 17)).astype(np.float32)


@pytest.fixture(scope="module", params=[(0, 0), (9, 5)], ids=["paper", "envelope"])
def encode(request):
    encoder = PatchTransformer(**SIZES, patch_hidden=request.param[0], envelope_bands=request.param[1])
    variables = jax.jit(encoder.init)(jax.random.key(0), MEL)
    return jax.jit(lambda mel, stride=1: encoder.apply(variables, mel, stride), static_argnums=1)


def test_each_whole_segment_gets_a_unit_vector(encode):
    np.testing.assert_allclose(np.linalg.norm(encode(MEL), axis=-1), np.ones((3, 7)), rtol=1e-5)


def test_a_vector_depends_on_its_own_segment_alone(encode):
    np.testing.assert_allclose(encode(MEL[1, 6:18])[0], encode(MEL)[1, 2], atol=1e-5)


def test_a_stride_skips_segments(encode):
    np.testing.assert_allclose(encode(MEL, 3), encode(MEL)[:, ::3], atol=1e-5)


def test_gain_changes_nothing(encode):
    np.testing.assert_allclose(encode(MEL * 1e-4), encode(MEL), atol=1e-4)


def test_silence_gives_finite_vectors(encode):
    assert np.isfinite(encode(0 * MEL)).all()
