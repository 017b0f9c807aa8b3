import dataclasses

import numpy as np
import pytest

from afp_jax import Index, ModelError
from afp_jax.matching.calibration import Calibration, Evidence
from afp_jax.methods.registry import SHIPPED_METHODS
from afp_jax.methods.saved import SavedModel
from tests.sounds import RATE, cut, in_noisy_room, join, tune

OLDER = {"weights": {"bias": -3.0, "standing": 9.0}, "lag_seconds": {"bias": 0.01, "score": -0.02}}


def test_shipped_weights_with_an_older_calibration_get_the_one_that_they_ship_with(tmp_path):
    shipped = SavedModel.find("landmarks")
    dataclasses.replace(shipped, calibration=OLDER).write(tmp_path / "model")
    index = Index.create(tmp_path / "index", model=tmp_path / "model")
    assert index._cache.searcher().calibration == Calibration(**shipped.calibration)
    assert index.info().calibration == "fitted"


def test_other_weights_with_an_older_calibration_get_the_default_and_keep_their_lag():
    model = dataclasses.replace(SavedModel.find("nafp"), weights=b"other")
    older, none = (Calibration.of(dataclasses.replace(model, calibration=one), "", True) for one in (OLDER, {}))
    assert (older.weights, older.lag_seconds) == (none.weights, OLDER["lag_seconds"])


def test_a_term_of_a_later_release_is_refused():
    later = {"weights": {"lead": 1, "unheard_of": 1}, "lag_seconds": {}}
    with pytest.raises(ModelError, match="here: the model's calibration needs a newer afp-jax"):
        Calibration.of(dataclasses.replace(SavedModel.find("nafp"), calibration=later), "here", True)


@pytest.mark.parametrize("method", SHIPPED_METHODS)
@pytest.mark.parametrize("brevity", [0.1, 0.5, 0.95])
def test_the_odds_rise_with_the_lead_and_fall_with_the_tries_and_the_deficit(method, brevity):
    log_odds = Calibration(**SavedModel.find(method).calibration).log_odds
    evidence = Evidence(z=12, cohort=6, similarity=0.5, brevity=brevity)
    assert log_odds(evidence._replace(z=13)) > log_odds(evidence) > log_odds(evidence._replace(deficit=6))
    assert log_odds(evidence._replace(tries=20)) == pytest.approx(log_odds(evidence) - np.log(20))


def test_the_threshold_changes_no_candidate(shared_index):
    clip = join(cut(in_noisy_room(tune(0), seed=1, snr_db=-9), 4, 8), cut(tune(1), 6, 2))
    low, high = (shared_index.search(clip, rate=RATE, min_confidence=least).candidates for least in (0.1, 1))
    assert low == high
    assert len(low) > 1
