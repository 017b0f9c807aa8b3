import itertools

import numpy as np
import pytest

from afp_jax.models import (
    clustering_loss,
    contrastive_loss,
    reconstruction_loss,
    symmetric_contrastive_loss,
    triplet_loss,
)
from tests.sounds import unit_vectors


def test_the_contrastive_loss_is_equation_1_with_n_minus_2_negatives():
    vectors = unit_vectors(np.random.default_rng(0), 14, 5)
    losses = []
    for anchor in range(14):
        partner = (anchor + 7) % 14
        odds = np.exp(vectors @ vectors[anchor] / 0.1)
        negatives = sum(odds[other] for other in range(14) if other not in (anchor, partner))
        losses.append(-np.log(odds[partner] / (odds[partner] + negatives)))
    assert contrastive_loss(vectors[:7], vectors[7:], 0.1) == pytest.approx(np.mean(losses), rel=1e-5)


@pytest.mark.parametrize("cross_entropy", [True, False])
def test_the_clustering_loss_is_equation_6_over_every_code(cross_entropy):
    rng = np.random.default_rng(0)
    corners = np.array(list(itertools.product([-1, 1], repeat=5))) / np.sqrt(5)
    relaxed, assigned = unit_vectors(rng, 2, 9, 5), rng.integers(32, size=9)
    odds = np.exp(relaxed @ corners.T / 0.3)
    shares = (odds / odds.sum(axis=-1, keepdims=True))[:, np.arange(9), assigned]
    expected = -(np.log(shares) if cross_entropy else shares).sum(axis=0).mean()
    assert clustering_loss(*relaxed, corners[assigned], 0.3, cross_entropy) == pytest.approx(expected, rel=1e-5)


def test_the_clustering_loss_among_sampled_codes_has_no_others_in_its_softmax():
    rng = np.random.default_rng(0)
    sampled, relaxed, assigned = unit_vectors(rng, 7, 5), unit_vectors(rng, 2, 9, 5), rng.integers(7, size=9)
    odds = np.exp(relaxed @ sampled.T / 0.3)
    expected = -(odds / odds.sum(axis=-1, keepdims=True))[:, np.arange(9), assigned].sum(axis=0).mean()
    assert clustering_loss(*relaxed, sampled[assigned], 0.3, False, sampled) == pytest.approx(expected, rel=1e-5)


def test_the_symmetric_loss_is_the_mean_of_both_directions():
    references, clips = unit_vectors(np.random.default_rng(0), 2, 5, 3)
    weights = np.exp(references @ clips.T / 0.2)
    expected = np.mean([-np.log(np.diag(weights) / weights.sum(axis=axis)) for axis in (0, 1)])
    assert symmetric_contrastive_loss(references, clips, 0.2) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_the_triplet_loss_is_the_mean_over_the_triplets_that_have_one(reciprocal):
    references, clips = np.abs(unit_vectors(np.random.default_rng(0), 2, 6, 4))
    distances = 1 / (clips @ references.T) if reciprocal else 1 - clips @ references.T
    losses = [distances[a, a] - distances[a, n] + 0.1 for a, n in np.ndindex(6, 6) if a != n]
    assert min(losses) < 0 < max(losses)
    expected = np.mean([loss for loss in losses if loss > 0])
    assert triplet_loss(references, clips, 0.1, reciprocal) == pytest.approx(expected, rel=1e-4)


def test_semi_hard_mining_leaves_out_the_negatives_that_are_nearer_than_the_positive():
    references, clips = np.abs(unit_vectors(np.random.default_rng(0), 2, 6, 4))
    leads = [clips[a] @ (references[a] - references[n]) for a, n in np.ndindex(6, 6) if a != n]
    expected = np.mean([0.2 - lead for lead in leads if 0 < lead < 0.2])
    assert triplet_loss(references, clips, 0.2, semi_hard=True) == pytest.approx(expected, rel=1e-4)


def test_the_triplet_loss_of_a_solved_batch_is_zero():
    assert triplet_loss(np.eye(4), np.eye(4), margin=0.5) == 0


def test_the_reconstruction_loss_is_the_cross_entropy_of_a_frame():
    logits = np.log([[[1, 1, 2], [6, 1, 1]]])
    assert reconstruction_loss(logits, np.array([[2, 1]])) == pytest.approx((np.log(2) + np.log(8)) / 2, rel=1e-5)
