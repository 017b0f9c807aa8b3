import jax
import numpy as np
import pytest

from afp_jax.models import BandEncoder, PatchTransformer

SIZES = dict(patch_frames=3, patches=4, floor_db=-60.0, width=12, layers=2, hidden=7, dim=5)
MEL = np.random.default_rng(0).lognormal(size=(3, 31, 17)).astype(np.float32)
ENCODERS = {
    "paper": PatchTransformer(**SIZES, heads=3, patch_hidden=0, envelope_bands=0),
    "envelope": PatchTransformer(**SIZES, heads=3, patch_hidden=9, envelope_bands=5),
    "bands": BandEncoder(**SIZES, strip_bands=4, envelope_bands=5),
}


@pytest.fixture(scope="module", params=ENCODERS)
def encode(request):
    encoder = ENCODERS[request.param]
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


def test_the_band_encoder_ignores_a_smooth_colour_and_hears_a_peak():
    encoder = BandEncoder(**SIZES | dict(dim=64), strip_bands=16, envelope_bands=12)
    mel = np.random.default_rng(0).lognormal(size=(12, 192)).astype(np.float32)
    variables = jax.jit(encoder.init)(jax.random.key(0), mel)
    colour, peaks = 10 ** (np.sin(np.linspace(0, 3, 192)) * 1.5), 1 + 100 * (np.arange(192) % 7 == 0)
    plain, coloured, peaked = jax.jit(encoder.apply)(variables, np.stack([mel, mel * colour, mel * peaks]))[:, 0]
    assert plain @ coloured > 0.95
    assert plain @ peaked < 0.7
