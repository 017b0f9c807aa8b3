import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp

from afp_jax.models import ksvd_step, omp
from tests.sounds import unit_vectors


@pytest.mark.parametrize("sparsity", [1, 5])
def test_omp_gives_the_code_of_scikit_learn(sparsity):
    rng = np.random.default_rng(0)
    dictionary, frames = unit_vectors(rng, 45, 21), unit_vectors(rng, 131, 21)
    code, dense = omp(dictionary, frames, sparsity), np.zeros((131, 45))
    np.put_along_axis(dense, np.asarray(code.atoms), code.weights, axis=1)
    np.testing.assert_allclose(dense, orthogonal_mp(dictionary.T, frames.T, n_nonzero_coefs=sparsity).T, atol=1e-4)


def test_omp_codes_silence_and_a_single_atom_with_no_spare_weights():
    dictionary = unit_vectors(np.random.default_rng(0), 45, 21)
    code = omp(dictionary, np.stack([np.zeros(21), 3 * dictionary[7]]), 5)
    np.testing.assert_allclose(code.weights, [[0] * 5, [3, 0, 0, 0, 0]], atol=1e-5)
    assert code.atoms[1, 0] == 7


def test_ksvd_recovers_a_planted_dictionary():
    rng = np.random.default_rng(0)
    planted, atoms = unit_vectors(rng, 2, 50, 20)
    picks = rng.random((1500, 50)).argsort(axis=1)[:, :3]
    frames = np.sum(rng.standard_normal((1500, 3, 1), np.float32) * planted[picks], axis=1)
    assert np.abs(planted @ atoms.T).max() < 0.9
    for _ in range(60):
        atoms, error = ksvd_step(atoms, frames, sparsity=3, power_iterations=2)
    assert np.mean(np.abs(planted @ atoms.T).max(axis=1) > 0.99) >= 0.85
    assert error < 0.05 * np.mean(np.sum(frames**2, axis=1))


def test_an_unused_atom_becomes_the_frame_that_is_coded_worst_and_never_silence():
    dictionary = np.eye(4, dtype=np.float32)[[0, 2, 3]]
    atoms, _ = ksvd_step(dictionary, np.array([[0, 0, 0, 0], [3, 4, 0, 0]], np.float32), sparsity=1)
    np.testing.assert_allclose(atoms, [[0.6, 0.8, 0, 0], [0.6, 0.8, 0, 0], [0, 0, 0, 1]], atol=1e-6)
