import pytest
import scipy.stats

from afp_jax.evaluation import Rate
from afp_jax.evaluation.scoring import curves
from afp_jax.evaluation.scoring.rows import summarize
from afp_jax.evaluation.scoring.trials import Trial


def trial(track, found, confidence, **more):
    judged = dict(matched=(confidence or 0) >= 0.9, top1=bool(track) and found == track)
    return Trial("i", "c", "q", track, 0, found, confidence=confidence, **judged, **more)


TRIALS = [
    trial("a", "a", 0.98, placed=True, examined=10, milliseconds=1),
    trial("a", "a", 0.6, placed=False, examined=20, milliseconds=2),
    trial("a", "b", 0.94, examined=60, milliseconds=90),
    trial("a", "", None, placed=False),
    trial("", "a", 0.93),
    trial("", "a", 0.04),
]


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (0, 200), (3, 7), (199, 200), (200, 200)])
def test_intervals_are_wilsons(hits, count):
    rate, expected = Rate.of(hits, count), scipy.stats.binomtest(hits, count).proportion_ci(method="wilson")
    assert (rate.low, rate.high) == pytest.approx((100 * expected.low, 100 * expected.high))
    assert rate.low <= rate.percent <= rate.high


def test_a_row_counts_known_clips_and_unknown_clips_apart():
    row = summarize("i", "c", TRIALS, 0)
    rates = row.top1, row.placed, row.accepted, row.wrong, row.false_accepts
    assert [(rate.hits, rate.count) for rate in rates] == [(2, 4), (1, 3), (1, 4), (1, 4), (1, 2)]
    assert (row.clips, row.strangers, row.examined, row.milliseconds) == (4, 2, 30, 2)


def test_the_detection_curve_passes_every_threshold():
    points = list(zip(*curves.detection(TRIALS), strict=True))
    assert points == [(1, 0.5), (0.5, 0.5), (0.5, 0.75), (0, 0.75), (0, 1)]


def test_calibration_pools_candidates_of_like_confidence():
    bands = [(round(mean, 2), rate.hits, rate.count) for mean, rate in curves.calibration(TRIALS)]
    assert bands == [(0.04, 0, 1), (0.6, 1, 1), (0.95, 1, 3)]


def test_a_series_is_the_conditions_that_differ_in_one_number():
    names = ["noise10-2s", "noise-5-2s", "noise10-1s", "noise0to10-2s", "under-speech-5s", "street"]
    rows = [summarize("i", name, TRIALS, 0) for name in names]
    for varied, expected in ((curves.SNR, {"noiseN-2s": [-5, 10]}), (curves.LENGTH, {"noise10-Ns": [1, 2]})):
        assert {name: [x for x, _ in one["i"]] for name, one in curves.series(rows, varied).items()} == expected
