import jax
import numpy as np
import pytest

from afp_jax.models import HashingNetwork, hashing_terms, update_codes

rng = np.random.default_rng(0)
TARGETS, RELAXED, DECODER = rng.normal(size=(30, 7)), rng.uniform(-1, 1, (30, 5)), rng.normal(size=(5, 7))


def test_the_layers_have_the_papers_sizes():
    params = jax.eval_shape(HashingNetwork().init, jax.random.key(0), np.zeros(20))["params"]
    shapes = {name: layer["kernel"].shape for name, layer in params.items()}
    assert shapes == {"layers_0": (20, 19), "layers_1": (19, 18), "layers_2": (18, 16), "decoder": (16, 20)}


def test_updated_codes_beat_the_signs_and_no_single_flip_beats_them():
    def cost(codes):
        return np.sum((TARGETS - codes @ DECODER) ** 2, axis=1) + 0.3 * np.sum((RELAXED - codes) ** 2, axis=1)

    codes = np.asarray(update_codes(TARGETS, RELAXED, DECODER, tie=0.3, sweeps=8))
    assert set(codes.ravel()) == {-1, 1}
    assert cost(codes).sum() < 0.8 * cost(np.sign(RELAXED)).sum()
    for flip in 1 - 2 * np.eye(5):
        assert np.all(cost(codes) <= cost(codes * flip))


def test_the_terms_are_those_of_equation_15_over_the_samples_with_a_share():
    terms = hashing_terms(TARGETS, RELAXED, np.sign(RELAXED), DECODER, (np.arange(30) < 20) / 20)
    x, h, y, w = TARGETS[:20].T, RELAXED[:20].T, np.sign(RELAXED[:20]).T, DECODER.T
    expected = {
        "reconstruction": np.linalg.norm(x - w @ y) ** 2 / 40,
        "quantization": np.linalg.norm(h - y) ** 2 / 40,
        "independence": np.linalg.norm(h @ h.T / 20 - np.eye(5)) ** 2 / 2,
        "balance": np.linalg.norm(h @ np.ones(20)) ** 2 / 40 / 20,
    }
    assert {name: float(term) for name, term in terms.items()} == pytest.approx(expected, rel=1e-4)
