import sys
from pathlib import Path

import numpy as np
import pytest

from afp_jax import AfpError
from afp_jax.lookup.lsh import Lsh
from afp_jax.methods.fingerprints import Vectors
from afp_jax.store.encoding.layout import Layout
from benchmarks.common.audfprint import Audfprint
from benchmarks.papers import candidates, claims, panyapanuwat, study
from benchmarks.papers.report import Report
from tests.sounds import unit_vectors


def outcomes(hits, clips_per_track=1, seeds=1):
    numbers = np.arange(len(hits))
    return {"track": numbers // clips_per_track, "seed": numbers % seeds, "hit": np.array(hits, float)}


def test_clips_that_fail_together_widen_the_interval_and_a_perfect_rate_still_has_one():
    hits = np.repeat([1, 0], 200)
    apart, together = claims.rate(outcomes(hits)), claims.rate(outcomes(hits, clips_per_track=40))
    assert apart[:3] == pytest.approx((50, 45.1, 54.9), abs=0.5)
    assert together.high - together.low > 50
    assert claims.rate(outcomes(np.ones(200)))[:3] == pytest.approx((100, 98.1, 100), abs=0.1)


def test_a_seed_that_fails_widens_the_interval():
    hits = np.arange(600) % 3 > 0
    assert claims.rate(outcomes(hits)).low > 60
    assert claims.rate(outcomes(hits, seeds=3)).low < 40


def test_a_lead_is_paired_and_needs_the_same_clips():
    worse = np.arange(400) % 2
    better = np.maximum(worse, np.arange(400) < 32)
    lead = claims.lead([outcomes(better)], [outcomes(worse)])
    assert (lead.value, claims.exceeds(lead, 5)) == (4, claims.HOLDS)  # The two rates' own intervals overlap.
    with pytest.raises(ValueError, match="same clips"):
        claims.lead([outcomes(better)], [outcomes(worse, clips_per_track=2)])


def test_few_clips_or_a_model_that_has_not_learned_give_no_verdict():
    assert claims.exceeds(claims.Estimate(50, 40, 60, clips=199), 5) == claims.OPEN
    report = Report("", "", is_at_scale=True)
    for learning, verdict in [(-1, claims.OPEN), (5, claims.HOLDS)]:
        report.control("training helps", claims.Estimate(6, learning, 8, 200))
        report.claim_lead("a lead", 5, claims.Estimate(50, 40, 60, 200), baseline=20)
        assert report.claims[-1][-1] == verdict


@pytest.mark.parametrize(
    ("is_at_scale", "baseline", "verdict"),
    [(True, 50, claims.FAILS), (False, 50, claims.NOT_REPRODUCED), (True, 95, claims.CEILING)],
)
def test_only_a_trial_that_could_show_a_lead_refutes_it(is_at_scale, baseline, verdict):
    (report := Report("", "", is_at_scale)).claim_lead("a lead", 10, claims.Estimate(0, -1, 1, 200), baseline)
    assert report.claims[0][-1] == verdict


def test_candidates_are_compared_at_equal_accuracy_and_at_equal_probes():
    table, lsh = {}, {}
    for step, probes in enumerate(candidates.PROBES):
        for measured, ahead in ((table, 1), (lsh, 0)):  # The table reaches each accuracy with a third of the rows.
            measured[f"hit {probes}"] = np.arange(10) < 3 + step + ahead
            measured[f"examined {probes}"] = np.full(10, 1000 * 3**step)
    assert candidates.at_equal_accuracy(table, lsh, np.ones(10)) == pytest.approx(3, rel=1e-3)
    assert candidates.at_equal_probes(table, lsh, np.ones(10)) == 1


def test_the_counted_candidates_are_those_that_the_real_lookup_examines():
    rng = np.random.default_rng(0)
    stored = unit_vectors(rng, 9000, 24)
    asked = stored[:30] + 0.7 * unit_vectors(rng, 30, 24)
    catalogue = study.catalogue_of(Layout("float32", 24, 0), {"a": Vectors(np.arange(9000), stored, stored[:, :0])})
    rows, coder = candidates.nearest_rows(catalogue, asked), candidates.lsh_coder(24)
    np.testing.assert_array_equal(rows[:, :50], np.argsort(-asked @ stored.T)[:, :50])
    counted = candidates.look_up(
        candidates.stored_codes(catalogue, coder), coder(asked), rows, rows == np.arange(30)[:, None]
    )
    real = [Lsh(catalogue, 300)(one[None], one[None, :0], 1) for one in asked]
    assert counted["examined 300"].tolist() == [hits.examined for hits in real]
    assert counted["hit 300"].tolist() == [number in hits.rows for number, hits in enumerate(real)]


def test_a_threshold_between_two_votes_gives_exactly_the_rate_of_false_positives():
    known, others = (outcomes(np.ones(10)) | {"votes": np.array(one)} for one in ([3] * 5 + [4] * 5, [2] * 6 + [3] * 4))
    decided = panyapanuwat.decided({"known": known, "others": others}, 0.1)
    assert decided["positive"].reshape(2, -1).mean(axis=1) == pytest.approx([0.625, 0.1])


@pytest.mark.slow
def test_a_trial_trains_reports_resumes_and_refuses_other_flags(music, tmp_path, monkeypatch):
    def run(*flags):
        monkeypatch.setattr(sys, "argv", ["", str(music), str(tmp_path), "--steps=2", "--clips=6", "--seeds=1", *flags])
        study.main("Name: a trial", panyapanuwat.trial, strangers={})
        return (tmp_path / "report.md").read_text()

    monkeypatch.setattr(study.logging, "basicConfig", lambda **_: None)
    monkeypatch.setattr(claims, "DRAWS", 20)
    report = run()
    assert (report.count(claims.OPEN), "| 20 bits |" in report, (tmp_path / "report.png").exists()) == (3, True, True)
    monkeypatch.delattr(panyapanuwat, "learned_addresses")
    assert run() == report
    with pytest.raises(SystemExit, match="other flags"):
        run("--seed=1")


def test_audfprints_answers_are_read_and_a_program_that_gives_none_is_refused(tmp_path):
    said = [
        "DEBUG:Matched a.wav 2.9 sec 108 raw hashes as /live at 5.wav at -0.5 s with 12 of 13 common hashes at rank 0",
        "DEBUG:NOMATCH: b c.wav 4.7 sec 164 raw hashes",
    ]
    (program := tmp_path / "audfprint").write_text("#!/bin/sh\n" + "".join(f"echo '{line}' >&2\n" for line in said))
    program.chmod(0o755)
    peer = Audfprint(program, tmp_path / "table.pklz")
    assert peer.match([Path("b c.wav"), Path("a.wav")]) == ["", "/live at 5.wav"]
    with pytest.raises(AfpError, match=r"no answer for d\.wav"):
        peer.match([Path("d.wav")])
