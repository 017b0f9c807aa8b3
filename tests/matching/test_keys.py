import numpy as np
import pytest

from afp_jax.lookup.postings import Postings
from afp_jax.matching.aligners import Jaccard
from afp_jax.matching.request import KEY_ALIGNERS
from afp_jax.methods.fingerprints import Keys
from afp_jax.store.encoding.layout import Layout
from tests.catalogues import candidates, catalogue, place, searcher

LAYOUT = Layout("keys", dim=0, bits=12)
TRACKS = np.random.default_rng(0).integers(4096, size=(6, 500, 3))


def timed(table, shifts=0):
    """Row `i` of `table` holds the keys of hop `i`."""
    hops = np.ravel(np.arange(len(table))[:, None] + np.zeros_like(table) + shifts)
    return Keys(np.sort(hops), table.ravel()[np.argsort(hops, kind="stable")])


def search(tracks, clip, aligner=None, **settings):
    return candidates(
        searcher(catalogue([timed(track) for track in tracks], LAYOUT), **settings), clip, 3, None, aligner
    )


def test_postings_are_the_rows_of_each_key_and_none_for_an_absent_key():
    positions, rows = Postings(np.array([5, 2**31, 5, 0], np.uint32))(np.array([7, 5, 2**31 + 1, 2**31, 0]))
    assert list(zip(positions, rows, strict=True)) == [(1, 0), (1, 2), (3, 1), (4, 3)]


@pytest.mark.parametrize("aligner", KEY_ALIGNERS)
def test_a_clip_is_placed_and_its_score_is_the_share_of_keys_that_survive(aligner):
    found = search(TRACKS[:5], timed(np.where([True, True, False], TRACKS[2, 130:170], TRACKS[5, :40])), aligner)
    assert (found[0].track, found[0].offset) == ("2", pytest.approx(13, abs=0.005))
    assert found[0].score == pytest.approx(2 / 3, abs=0.02)
    assert len({one.track for one in found}) == 3


def test_keys_a_hop_early_or_late_still_vote_and_those_further_off_do_not():
    assert search(TRACKS, timed(TRACKS[2, 130:170], [0, 1, 2]))[0].score > 0.9
    assert search(TRACKS, timed(TRACKS[2, 130:170], [0, 4, 8]))[0].score < 0.4


def test_a_stored_key_votes_once_however_often_the_clip_repeats_it():
    once, thrice = timed(TRACKS[2, 130:170]), timed(np.tile(TRACKS[2, 130:170], 3), np.repeat([0, 1, 2], 3))
    stored = searcher(catalogue([timed(track) for track in TRACKS], LAYOUT))
    assert stored(thrice, 1)[0].evidence.z == pytest.approx(stored(once, 1)[0].evidence.z, rel=0.1)


def test_keys_that_a_query_holds_all_the_time_say_nothing():
    tone = np.tile([1, 2, 3], (60, 1))
    assert not any(
        one.confidence > 0.01 for one in search([np.concatenate([tone, TRACKS[0]]), *TRACKS[1:]], timed(tone))
    )


@pytest.mark.parametrize("before", [30, 400])
def test_a_clip_that_starts_before_its_track_has_a_negative_offset(before):
    assert place(search(TRACKS[:5], timed(np.concatenate([TRACKS[5, :before], TRACKS[1, :25]])))[0]) == (1, -before)


def test_a_copy_is_as_sure_as_its_original():
    first, second, third = search([*TRACKS[:3], TRACKS[0]], timed(TRACKS[0, :40]))
    assert (first.track, second.track) == ("0", "3")
    assert first.confidence == second.confidence > 0.9 > third.confidence


def test_overfull_keys_are_the_ones_left_out_of_the_lookup():
    tracks = np.where([False, True, True], 7, TRACKS)
    assert place(search(tracks, timed(tracks[4, 200:240]), hits=1)[0]) == (4, 200)


def test_jaccard_is_that_of_python_sets_and_favours_a_short_track():
    clip, tracks = TRACKS[0, :30], [TRACKS[0], TRACKS[0, 9::-1], TRACKS[1]]
    stored, asked = catalogue([timed(track) for track in tracks], LAYOUT), set(clip.ravel())
    expected = [len(asked & set(track.ravel())) / len(asked | set(track.ravel())) for track in tracks]
    np.testing.assert_allclose(Jaccard(stored)(timed(clip).keys), expected)
    assert [search(tracks, timed(clip), aligner)[0].track for aligner in ("vote", "jaccard")] == ["0", "1"]


@pytest.mark.parametrize("aligner", KEY_ALIGNERS)
@pytest.mark.parametrize("table", [np.full((9, 1), 4095), np.zeros((0, 1), int)], ids=["unknown keys", "no keys"])
def test_a_clip_with_no_key_of_the_catalogue_has_no_candidates(aligner, table):
    assert search(TRACKS % 100, timed(table), aligner) == ()
