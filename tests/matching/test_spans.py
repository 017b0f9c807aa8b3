"""A candidate says which part of the clip matched, and every place in the track that holds it."""

import numpy as np
import pytest
import soxr

from afp_jax.matching.candidates import MAX_PLACES
from tests.sounds import RATE, add, cut, in_noisy_room, join, tune, words


@pytest.mark.parametrize(("before", "seconds"), [(0, 3), (2.34, 2), (6.1, 5), (14.55, 15)])
@pytest.mark.parametrize("around", [lambda seconds: words(0, seconds), lambda seconds: np.zeros(round(seconds * RATE))])
def test_the_span_is_the_part_of_the_clip_that_holds_the_track(shared_index, around, before, seconds):
    clip = join(*([around(before)] if before else []), cut(tune(2), 3, seconds), around(4))
    match = shared_index.search(clip, rate=RATE).match
    assert (match.query_start, match.query_end) == pytest.approx((before, before + seconds), abs=0.3)
    assert match.offset == pytest.approx(3 - before, abs=0.05)


def test_a_noisy_clip_that_is_all_one_track_matches_from_end_to_end(shared_index):
    match = shared_index.search(cut(in_noisy_room(tune(4), seed=4, snr_db=3), 5, 9), rate=RATE).match
    assert (match.query_start, match.query_end) == pytest.approx((0, 9), abs=0.5)


def test_every_place_that_holds_the_clip_is_listed_with_the_clearest_first(empty_index):
    jingle = join(cut(tune(2), 8, 3))
    spoken_over = jingle + 0.25 * join(words(9, 3))
    add(empty_index, show=join(words(1, 5), spoken_over, words(2, 7.03), jingle, words(3, 4)), once=tune(3))
    match = empty_index.search(jingle, rate=RATE).match
    assert match.offsets == pytest.approx((15.03, 5), abs=0.05)
    assert match.offsets[0] == match.offset


def test_the_number_of_places_is_limited(empty_index):
    jingle = cut(tune(2), 8, 2)
    add(
        empty_index,
        show=join(*(piece for number in range(MAX_PLACES + 3) for piece in (jingle, words(number, 1)))),
    )
    offsets = empty_index.search(jingle, rate=RATE).match.offsets
    assert len({round(offset / 3) for offset in offsets}) == len(offsets) == MAX_PLACES
    assert offsets == pytest.approx([3 * round(offset / 3) for offset in offsets], abs=0.05)


@pytest.mark.slow
def test_a_recorder_that_drifts_is_lined_up(empty_index):
    concert = join(*(tune(number) for number in range(6)))
    add(empty_index, concert=concert)
    for tempo in (1.0005, 0.9991):
        clip = soxr.resample(cut(concert, 7, 110), RATE * tempo, RATE)
        match = empty_index.search(clip, rate=RATE, warp=True).match
        assert (match.tempo, match.offset) == (pytest.approx(tempo, abs=2e-4), pytest.approx(7, abs=0.03))


@pytest.mark.slow
def test_other_words_in_an_indexed_voice_do_not_match_and_its_own_words_do(empty_index):
    add(empty_index, **{f"talk {number}": words(number, 30) for number in range(2)})

    def share_matched(numbers):
        clips = [cut(talk, start, 1) for talk in (words(number, 30) for number in numbers) for start in range(30)]
        return np.mean([empty_index.search(clip, rate=RATE, top=1).match is not None for clip in clips])

    assert share_matched([0]) >= 0.9
    assert share_matched([2, 3, 4, 5]) < 0.01
