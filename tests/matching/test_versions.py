"""Tracks that share audio are told apart where they differ."""

import functools

import numpy as np
import pytest

from afp_jax import Index
from tests.sounds import RATE, add, cut, in_noisy_room, join, tune, words

OTHER = cut(tune(10), 0, 3.13)


@functools.cache
def adverts(differ_at):
    """Three of 16 s, with one bed and one script but for 3 s."""
    script, bed = join(words(0, 16)), 0.4 * join(cut(tune(0), 0, 16))
    before, after = cut(script, 0, differ_at), cut(script, differ_at + 3, 16)
    return {f"ad{number}": bed + np.concatenate([before, join(words(1 + number, 3)), after]) for number in range(3)}


@pytest.fixture(
    scope="module",
    params=[pytest.param(0, marks=pytest.mark.slow), pytest.param(6, marks=pytest.mark.slow), 13],
    ids="differ at {} s".format,
)
def campaign(request, tmp_path_factory):
    index = Index.create(tmp_path_factory.mktemp("campaign") / "index")
    add(index, **adverts(request.param))
    return index, adverts(request.param)


def plays(index, stream):
    found = sorted(index.monitor(stream, rate=RATE), key=lambda play: play.query_start)
    return [(play.track, pytest.approx((play.query_start, play.query_end), abs=0.3)) for play in found]


def accepted(result):
    return [candidate.track for candidate in result.candidates if candidate.confidence >= 0.9]


def test_the_right_advert_is_named_in_noise_and_among_other_sound(campaign):
    index, versions = campaign
    for number, (name, advert) in enumerate(versions.items()):
        clip = join(OTHER, advert, OTHER)
        assert accepted(index.search(clip, rate=RATE)) == [name]
        assert index.search(in_noisy_room(clip, number, snr_db=8), rate=RATE, top=1).match.track == name


@pytest.mark.slow
def test_each_airing_is_one_play_of_the_right_advert(campaign):
    index, versions = campaign
    stream = join(OTHER, versions["ad2"], versions["ad1"], OTHER)
    assert plays(index, stream) == [("ad2", (3.13, 19.13)), ("ad1", (19.13, 35.13))]


def test_tracks_that_a_clip_cannot_tell_apart_are_all_sure_and_in_the_order_of_their_names(empty_index):
    theme, names = cut(tune(1), 2, 8), "gcafbed"
    add(empty_index, **{name: join(words(at, 1 + 0.33 * at), theme) for at, name in enumerate(names)})
    for clip in (cut(theme, 1.02, 6), cut(theme, 3, 2), in_noisy_room(theme, seed=0, snr_db=8)):
        assert accepted(empty_index.search(clip, rate=RATE, top=10)) == sorted(names)
        assert empty_index.search(clip, rate=RATE, top=1).match.track == "a"


def test_a_new_episode_matches_only_for_the_theme(empty_index):
    *known, new = (join(cut(tune(1), 0, 13), words(number, 8)) for number in range(3))
    add(empty_index, one=known[0], two=known[1])
    assert accepted(empty_index.search(join(OTHER, known[1]), rate=RATE)) == ["two"]
    result = empty_index.search(join(OTHER, new), rate=RATE)
    assert accepted(result) == ["one", "two"]
    assert (result.match.query_start, result.match.query_end) == pytest.approx((3.13, 16.13), abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        lambda song: song + join(words(0, 18)),
        lambda song: np.concatenate([cut(song, 0, 6), cut(song, 11.37, 7)]),
        lambda song: cut(song, 0, 9),
    ],
    ids=["vocal mix", "radio edit", "cut-down"],
)
def test_a_song_and_its_other_version_are_each_named_and_each_one_play(empty_index, other):
    song = join(cut(tune(3), 0, 18))
    versions = {"first": song, "second": other(song)}
    add(empty_index, **versions)
    for name, version in versions.items():
        clip = join(OTHER, version, OTHER)
        assert empty_index.search(clip, rate=RATE).match.track == name
        assert plays(empty_index, clip) == [(name, (3.13, 3.13 + len(version) / RATE))]


def test_of_two_held_chords_that_are_merely_alike_the_closer_wins_whatever_its_name(empty_index):
    seconds = np.arange(6 * RATE) / RATE

    def chord(*pitches):
        return join(sum(np.sin(2 * np.pi * hertz * part * seconds) / part for hertz in pitches for part in (1, 2, 3)))

    chords = {"a": chord(220, 277, 330, 415, 494), "b": chord(220, 277, 330, 415, 587)}
    add(empty_index, **{name: join(held, tune(number)) for number, (name, held) in enumerate(chords.items())})
    for name, held in chords.items():
        assert empty_index.search(cut(held, 1, 2), rate=RATE).candidates[0].track == name
