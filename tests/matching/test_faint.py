"""Clips whose every segment is nearer to other rows than to its own."""

import numpy as np
import pytest

from afp_jax.matching.calibration import Calibration
from afp_jax.matching.scan import Scan
from afp_jax.matching.settings import Settings
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.places import first_place, hop_of, track_of
from tests.catalogues import LAYOUT, SCALE, candidates, catalogue, fingerprints, place, searcher
from tests.sounds import unit_vectors

rng = np.random.default_rng(1)


def overlapping(count):
    """Vectors that share less and less with their neighbours, as segments do."""
    parts = rng.standard_normal((count + SCALE.segment_hops - 1, 64))
    return fingerprints(np.lib.stride_tricks.sliding_window_view(parts, SCALE.segment_hops, 0).sum(axis=-1)).vectors


TRACKS, NOISE, HUM = np.array([overlapping(500) for _ in range(40)]), overlapping(100), unit_vectors(rng, 64)
TRACKS[7] = fingerprints(TRACKS[7] + 0.6 * HUM).vectors  # This track resembles the steady noise.
STORED = catalogue([fingerprints(track) for track in TRACKS])
FAINT = fingerprints(0.28 * TRACKS[23, 300:400] + NOISE)
NEVER, ALWAYS = Calibration.blank(), Calibration({"bias": Settings().stop_log_odds})


def test_faint_evidence_is_summed_over_the_clip_and_stands_clear_of_its_cohort():
    (best,) = searcher(STORED, NEVER)(FAINT, 1)
    assert (best.track, best.offset_hops) == (23, pytest.approx(300, abs=1))
    assert best.evidence.z > 1.2 * best.evidence.cohort


def test_steady_noise_does_not_lead_to_the_track_that_resembles_it():
    clip = fingerprints(0.3 * TRACKS[23, 300:400] + NOISE + 0.7 * HUM)
    assert np.vecdot(TRACKS[:, 300:400], clip.vectors).sum(axis=1).argmax() == 7
    assert place(candidates(searcher(STORED), clip)[0]) == (23, 300)


def test_a_short_span_is_still_found_in_a_long_clip():
    best = candidates(searcher(STORED), fingerprints(np.concatenate([NOISE[:60], TRACKS[5, 100:115], NOISE[75:]])))[0]
    assert place(best) == (5, 40)
    assert (best.query_start, best.query_end) == pytest.approx((6.45, 7.95), abs=0.2)


def test_unrelated_references_get_z_scores_with_a_mean_of_zero_and_a_deviation_of_one():
    starts = first_place(rng.integers(8, 40, 300)) + rng.integers(400, size=300)
    scores, _ = searcher(STORED).scorer(fingerprints(NOISE + HUM))(starts)
    assert (scores.z.mean(), scores.z.std()) == pytest.approx((0, 1), abs=0.08)


def test_what_a_query_repeats_weighs_little():
    def weight(vectors):
        return searcher(STORED).scorer(fingerprints(vectors))(np.array([0]))[0].weight.sum()

    assert weight(NOISE) > 1.5 * weight(np.tile(NOISE[:20], (5, 1))) > 20 * weight(np.tile(HUM, (100, 1)))


@pytest.mark.parametrize(("calibration", "lookup", "scans"), [(NEVER, None, 1), (ALWAYS, None, 0), (NEVER, "hash", 0)])
def test_only_an_unsure_search_with_the_default_lookup_scans(calibration, lookup, scans, monkeypatch):
    scan, calls = Scan.__call__, []
    monkeypatch.setattr(Scan, "__call__", lambda *arguments: calls.append(1) or scan(*arguments))
    assert place(candidates(searcher(STORED, calibration), fingerprints(TRACKS[3, 50:70]), 1, lookup)[0]) == (3, 50)
    assert len(calls) == scans


@pytest.mark.parametrize("storage", ["int4", "int8", "float32", "compact", "tiny"])
@pytest.mark.parametrize("start", [300, 301])
def test_the_sketch_of_any_storage_finds_a_faint_clip(storage, start):
    stored = catalogue([fingerprints(track) for track in TRACKS], Layout.choose(storage, LAYOUT.dim, LAYOUT.bits))
    search, clip = searcher(stored), fingerprints(0.45 * TRACKS[23, start : start + 100] + NOISE)
    (best,) = Scan(stored, exact_rows=0)(search.scorer(clip), search.cohort, 6).best(1)
    assert (track_of(best), hop_of(best)) == (23, start)


def test_a_tiny_catalogue_is_read_and_not_probed(monkeypatch):
    monkeypatch.delattr("afp_jax.lookup.hash_table.likeliest_codes")
    tiny = searcher(catalogue([fingerprints(TRACKS[0, :30])]))
    assert place(candidates(tiny, fingerprints(TRACKS[0, 10:25]))[0]) == (0, 10)


@pytest.mark.parametrize(("track", "start"), [(0, 0), (0, -8), (16, 185), (39, 478)])
@pytest.mark.parametrize("hops", [np.array([0, 2, 10, 12, 14, 20, 30]), np.array([0, 3, 10, 12, 13, 20, 30])])
@pytest.mark.parametrize("exact_rows", [0, len(STORED)])
def test_a_scan_places_a_clip_at_the_ends_and_across_blocks(track, start, hops, exact_rows):
    clip = fingerprints(TRACKS[track, (start + hops).clip(0, 499)], hops)
    search = searcher(STORED)
    (best,) = Scan(STORED, exact_rows)(search.scorer(clip), search.cohort, 6).best(1)
    assert (track_of(best), hop_of(best)) == (track, start)
