import dataclasses
import sys
from pathlib import Path

import numpy as np
import pytest

from afp_jax import AfpError
from afp_jax.methods.saved import SavedModel
from benchmarks.common.audfprint import Audfprint
from benchmarks.papers import candidates, claims, panyapanuwat, study, wijesena


def outcomes(hits, clips_per_track=1):
    return {"track": np.arange(len(hits)) // clips_per_track, "hit": np.array(hits, float)}


def test_clips_that_fail_together_widen_the_interval_and_a_perfect_rate_still_has_one():
    hits = np.repeat([1, 0], 200)
    apart, together = claims.rate(outcomes(hits)), claims.rate(outcomes(hits, clips_per_track=40))
    assert apart[:3] == pytest.approx((50, 45.1, 54.9), abs=0.5)
    assert together.high - together.low > 50
    assert claims.rate(outcomes(np.ones(200)))[:3] == pytest.approx((100, 98.1, 100), abs=0.1)


def test_a_lead_is_paired_and_needs_the_same_clips():
    worse = np.arange(400) % 2
    better = np.maximum(worse, np.arange(400) < 32)
    lead = claims.lead([outcomes(better)], [outcomes(worse)])
    assert (lead.value, claims.exceeds(lead, 5)) == (4, claims.HOLDS)  # The two rates' own intervals overlap.
    with pytest.raises(ValueError, match="same clips"):
        claims.lead([outcomes(better)], [outcomes(worse, clips_per_track=2)])


def test_few_clips_or_a_model_that_has_not_learned_give_no_verdict():
    assert claims.exceeds(claims.Estimate(50, 40, 60, clips=199), 5) == claims.OPEN
    report = claims.Report("", [])
    report.claim_control("training helps", claims.Estimate(0, -1, 1, 200))
    report.claim_lead("a lead", 5, claims.Estimate(50, 40, 60, 200))
    assert report.claims[-1][-1] == claims.OPEN
    report.claim_control("another training helps", claims.Estimate(6, 5, 8, 200))
    report.claim_lead("its lead", 5, claims.Estimate(50, 40, 60, 200))
    assert [claim[-1] for claim in report.claims[-2:]] == [claims.HOLDS] * 2


def test_candidates_are_compared_at_equal_accuracy_and_not_at_equal_probes():
    measured = {}
    for step, probes in enumerate(candidates.PROBES):
        for name, ahead in (("table", 1), ("lsh", 0)):  # The table reaches each accuracy with a third of the rows.
            measured[f"{name} {probes} hit"] = np.arange(10) < 4 + step + ahead
            measured[f"{name} {probes} examined"] = np.full(10, 1000 * 3**step)
    assert candidates.saving(measured, np.ones(10)) == pytest.approx(3, rel=1e-3)


@pytest.mark.slow
@pytest.mark.lengthy
def test_a_trial_trains_reports_resumes_and_refuses_other_flags(music, tmp_path, monkeypatch):
    def run(*flags):
        monkeypatch.setattr(sys, "argv", ["", str(music), str(tmp_path), "--steps=2", "--clips=6", *flags])
        study.main("Name: a trial", panyapanuwat.trial, strangers={})
        return (tmp_path / "report.md").read_text()

    def train(config, folders, workdir, calibrated):  # Real runs have tests of their own.
        assert (config.steps, len(list(folders.music.iterdir()))) == (2, 3)
        dataclasses.replace(SavedModel.find("ush"), settings=config.model.to_dict()).write(Path(workdir, "model"))

    monkeypatch.setattr(study.run, "train", train)
    monkeypatch.setattr(study.logging, "basicConfig", lambda **_: None)
    report = run()
    assert (report.count(claims.OPEN), "| 20 bits, from" in report) == (6, True)
    assert (tmp_path / "report.png").exists()
    monkeypatch.delattr(study.run, "train")
    monkeypatch.delattr(panyapanuwat, "hear")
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


def test_the_nearest_row_is_found_across_blocks_of_any_size():
    stored, asked = np.split(np.random.default_rng(0).standard_normal((60, 5)), [50])
    found = wijesena.nearest_rows(np.split(stored, [1, 20]), asked)
    assert found.tolist() == (asked @ stored.T).argmax(axis=1).tolist()
