import itertools

import numpy as np
import pytest

from afp_jax.models import clustering_loss, contrastive_loss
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
