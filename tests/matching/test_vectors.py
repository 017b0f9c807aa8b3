import numpy as np
import pytest

from afp_jax.matching import aligners
from afp_jax.store.places import hop_of, track_of
from tests.catalogues import candidates, catalogue, fingerprints, place, searcher
from tests.sounds import unit_vectors

rng = np.random.default_rng(0)
TRACKS = unit_vectors(rng, 4, 400, 64)
OTHER = unit_vectors(rng, 600, 64)


def search(tracks, clip, aligner="sum"):
    stored = catalogue([fingerprints(track) if isinstance(track, np.ndarray) else track for track in tracks])
    return candidates(searcher(stored), fingerprints(clip), 4, "exact", aligner)


@pytest.mark.parametrize("aligner", ["sum", "vote"])
def test_a_noisy_clip_is_placed_and_the_candidates_are_distinct(aligner):
    first, *others = search(TRACKS, TRACKS[2, 130:150] + 1.2 * OTHER[:20], aligner)
    assert place(first) == (2, 130)
    assert len({one.track for one in [first, *others]}) == 1 + len(others)
    assert first.confidence > 0.9 > max((one.confidence for one in others), default=0)


def test_the_offset_is_finer_than_the_hop():
    time = np.arange(400)

    def smooth_track(hops):
        return np.exp(-(((hops[:, None] - time) / 2) ** 2)) @ TRACKS[0]

    for offset in (100.0, 100.3, 100.6):
        (found,) = search([smooth_track(time)], smooth_track(offset + np.arange(10)))
        assert 10 * found.offset == pytest.approx(offset, abs=0.06)


@pytest.mark.parametrize("before", [0, 70, 450])
def test_a_clip_that_holds_the_track_only_in_part_is_scored_on_that_part(before):
    best = search(TRACKS, np.concatenate([OTHER[:before], TRACKS[1, :25], OTHER[500:]]))[0]
    assert place(best) == (1, -before)
    assert best.score > 0.9


def test_a_clip_may_run_past_the_end_of_its_track():
    best = search(TRACKS, np.concatenate([TRACKS[1, 390:], TRACKS[2, :5]]))
    assert list(map(place, best[:2])) == [(1, 390), (2, -10)]


def test_a_gap_of_silence_in_a_track_does_not_shift_what_follows():
    track = fingerprints(TRACKS[0], hops=np.r_[0:100, 5000:5300])
    assert place(search([track], TRACKS[0, 150:160])[0]) == (0, 5050)


def test_of_two_repeats_the_one_that_fits_the_whole_of_a_long_clip_wins():
    loop = TRACKS[0, :200]
    track = np.concatenate([loop, TRACKS[1, :50], loop, TRACKS[2, :100]])
    assert place(search([track], np.concatenate([loop, TRACKS[2, :100] + OTHER[:100]]))[0]) == (0, 250)


def test_copies_stay_out_of_the_cohort_and_do_not_lower_a_confidence():
    clip = TRACKS[0, :20] + 1.5 * OTHER[:20]
    alone, copied = search(TRACKS, clip)[0], search([*TRACKS, *[TRACKS[0]] * 6], clip)
    assert [one.track for one in copied] == ["0", "4", "5", "6"]
    assert min(one.confidence for one in [alone, *copied]) > 0.9


def test_two_tracks_that_sound_at_once_are_both_sure():
    first, second, third, _ = search(TRACKS, TRACKS[0, :40] + TRACKS[1, 50:90])
    assert {place(first), place(second)} == {(0, 0), (1, 50)}
    assert second.confidence > 0.9 > third.confidence


def test_the_vote_takes_the_mode_of_the_tracks_and_the_start_most_agreed_on():
    stored = catalogue([fingerprints(track) for track in TRACKS])
    rows = np.array([7, 400 + 21, 400 + 22, 400 + 90, 800 + 4, 9])
    segments, similarities = np.array([0, 1, 2, 3, 4, 4]), np.array([0.9, 0.5, 0.5, 0.6, 0.8, 0.7])
    starts = aligners.vote(stored.places[rows] - segments, segments, similarities)
    assert list(zip(track_of(starts), hop_of(starts), strict=True)) == [(1, 20), (0, 7), (2, 0)]
