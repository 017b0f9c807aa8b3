import hashlib

import jax
import numpy as np
import pytest

from afp_jax.models import Bundler, bind, bundle, bundled_contrastive_loss, unbind, unitary_positions
from tests.sounds import unit_vectors

rng = np.random.default_rng(0)


def convolve(a, b):
    return sum(a[k] * np.roll(np.asarray(b), k) for k in range(len(a)))


@pytest.mark.parametrize("dim", [7, 16])
def test_bind_and_bundle_are_direct_circular_convolutions(dim):
    items, positions = unit_vectors(rng, 2, 3, dim)
    expected = [convolve(item, position) for item, position in zip(items, positions, strict=True)]
    np.testing.assert_allclose(bind(items, positions), expected, atol=1e-6)
    np.testing.assert_allclose(bundle(items, positions), np.sum(expected, axis=0), atol=1e-6)


@pytest.mark.parametrize("dim", [7, 16])
def test_a_unitary_position_keeps_the_norm_and_unbinds_exactly(dim):
    items, positions = unit_vectors(rng, 3, dim), unitary_positions(3, dim)
    np.testing.assert_allclose(np.linalg.norm(bind(items, positions), axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(unbind(bind(items, positions), positions), items, atol=1e-6)


def test_the_positions_are_those_that_stored_bundles_were_made_with():
    turn = int.from_bytes(hashlib.shake_128(b"position 1").digest(4)[2:], "little") / 65_536
    assert np.fft.rfft(unitary_positions(4, 512)[1])[1] == pytest.approx(np.exp(2j * np.pi * turn), abs=1e-5)


def test_capacity_grows_with_the_dimension():
    def recalled(dim, count=32):
        memory, positions = unit_vectors(rng, 1000, dim), unitary_positions(count, dim)
        recovered = np.asarray(unbind(bundle(memory[:count], positions), positions))
        return np.mean((recovered @ memory.T).argmax(axis=1) == np.arange(count))

    small, medium, large = map(recalled, (64, 320, 1536))
    assert small < 0.2 < medium < 0.9 < large


def test_the_module_bundles_blocks_and_its_last_may_be_short():
    vectors, module = unit_vectors(rng, 5, 512), Bundler(block=2, dim=512)
    variables = module.init(jax.random.key(0), vectors)
    composites, positions = module.apply(variables, vectors), variables["constants"]["positions"]
    assert composites.shape == (3, 512)
    np.testing.assert_allclose(composites[2], convolve(vectors[4], positions[0]), atol=1e-6)
    recovered = module.apply(variables, composites, method="unbundle").reshape(6, 512)[:5]
    np.testing.assert_allclose(recovered @ vectors.T, np.eye(5), atol=0.25)


def test_the_bundled_loss_is_equations_12_to_14():
    composites, bound = 2 * unit_vectors(rng, 3, 8), unit_vectors(rng, 3, 2, 8)
    weights = np.exp(np.einsum("kd,jmd->kjm", composites / 2, bound) / 0.5)
    terms = [
        np.log(weights[k, k, m] / weights[:, k, m].sum()) + np.log(weights[k, k, m] / weights[k, :, m].sum())
        for k, m in np.ndindex(3, 2)
    ]
    assert bundled_contrastive_loss(composites, bound, 0.5) == pytest.approx(-np.mean(terms) / 2, rel=1e-5)
