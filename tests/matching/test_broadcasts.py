"""What stations, telephone menus and DJs do to the tracks that they play."""

import numpy as np
import pytest
import soxr

from tests.sounds import RATE, add, cut, join, tune, words


def timeline(index, stream, **options):
    plays = sorted(index.monitor(stream, rate=RATE, **options), key=lambda play: play.query_start)
    return [(play.track.split("/")[-1], pytest.approx((play.query_start, play.query_end), abs=0.5)) for play in plays]


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def test_a_song_that_comes_back_where_it_would_have_been_is_one_play(shared_index):
    song = join(cut(tune(1), 0, 19))
    stream = np.concatenate([cut(song, 0, 6), join(words(0, 8)), cut(song, 14, 5), join(words(1, 4))])
    assert timeline(shared_index, stream) == [("1.wav", (0, 19))]


def test_a_jingle_over_a_song_is_a_play_and_leaves_the_song_whole(index):
    song, jingle = join(cut(tune(1), 0, 19)), join(join(cut(tune(7), 8, 3)) + join(words(0, 3)))
    add(index, jingle=jingle)
    stream = song + np.concatenate([silence(10), jingle, silence(6)])
    assert timeline(index, stream) == [("1.wav", (0, 19)), ("jingle", (10, 13))]


def test_each_prompt_of_a_chain_is_a_play(empty_index):
    prompts = {f"prompt {number}": join(cut(words(0, 20), 2 * number, 1.8)) for number in range(8)}
    add(empty_index, **prompts)
    said = ["prompt 5", "prompt 0", "prompt 3"]
    stream = np.concatenate([silence(4), *(np.append(prompts[name], silence(0.2)) for name in said), silence(2)])
    assert timeline(empty_index, stream) == [(name, (4 + 2 * at, 5.8 + 2 * at)) for at, name in enumerate(said)]


@pytest.mark.parametrize("seconds", [0.6, 2])
def test_a_chime_between_words_is_a_play(empty_index, seconds):
    times = np.arange(round(seconds * RATE)) / RATE

    def chime(hertz):
        return join(
            sum(np.sin(2 * np.pi * hertz * part * times) / part for part in (1, 2.4)) * np.exp(-3 * times / seconds)
        )

    add(empty_index, low=chime(600), high=chime(1100), song=tune(0))
    stream = np.concatenate([join(words(0, 5)), silence(0.2), chime(1100), silence(0.2), join(words(1, 3))])
    assert timeline(empty_index, stream) == [("high", (5.2, 5.2 + seconds))]


def test_a_test_tone_is_no_play_and_no_match_of_a_tape_that_opens_with_one(empty_index):
    tone = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(20 * RATE) / RATE)
    add(empty_index, tape=np.concatenate([cut(tone, 0, 10), tune(0)]), other=tune(1))
    assert timeline(empty_index, tone) == []
    assert [empty_index.search(cut(tone, 0, seconds), rate=RATE).match for seconds in (5, 20)] == [None, None]


@pytest.mark.slow
def test_a_song_whose_speed_eases_back_is_one_play(shared_index):
    places = np.cumsum(np.interp(np.arange(17 * RATE) / RATE, [3, 14], [1.05, 1]))
    finer = soxr.resample(tune(3), RATE, 4 * RATE)
    assert timeline(shared_index, finer[np.rint(4 * places).astype(int)], warp=True) == [("3.wav", (0, 17))]


def test_of_many_copies_the_first_by_name_is_named_and_every_pair_is_listed(empty_index):
    song, names = cut(tune(1), 0, 7), [f"{number:02}" for number in np.random.default_rng(0).permutation(80)]
    add(empty_index, **dict.fromkeys(names, song), other=tune(2))
    assert empty_index.search(cut(song, 1, 5), rate=RATE).match.track == "00"
    assert timeline(empty_index, song) == [("00", (0, 7))]
    assert len({(one.track, one.other) for one in empty_index.duplicates()}) == 80 * 79 // 2
