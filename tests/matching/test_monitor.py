import functools
import io
from pathlib import Path

import numpy as np
import pytest
import soxr

from afp_jax import AudioError
from afp_jax.audio.simulation import acoustics
from tests.audio.formats import sndfile
from tests.sounds import RATE, UNSEEN, add, cut, join, tune


def talk(seconds):
    return acoustics.noise(UNSEEN + 3, seconds, RATE)


@functools.cache
def programme():
    bed, jingle = cut(tune(1), 2, 12), cut(tune(2), 8, 5)
    fast = soxr.resample(cut(tune(3), 4, 10.35), RATE * 1.035, RATE)
    return join(cut(tune(0), 5, 9), talk(7), join(bed) + join(talk(12)), jingle, jingle, cut(tune(10), 0, 8), fast)


TIMELINE = [
    ("0", 0, 9, 5, 14),
    ("1", 16, 28, 2, 14),
    ("2", 28, 33, 8, 13),
    ("2", 33, 38, 8, 13),
    ("3", 46, 56, 4, 14.35),
]


def assert_timeline(plays, expected, seconds=0.6):
    plays = sorted(plays, key=lambda play: play.query_start)
    assert [Path(play.track).stem for play in plays] == [name for name, *_ in expected]
    times = [(play.query_start, play.query_end, play.track_start, play.track_end) for play in plays]
    np.testing.assert_allclose(times, [times for _, *times in expected], atol=seconds)


def test_it_finds_music_under_talk_each_jingle_and_a_fast_play_and_no_unknown_clip(shared_index):
    assert_timeline(shared_index.monitor(programme(), rate=RATE), TIMELINE)


def test_the_size_of_the_chunks_changes_nothing_and_each_play_comes_within_ten_seconds(shared_index):
    stereo, fed = np.stack([programme()] * 2, axis=1), 0

    def chunks(sizes):
        nonlocal fed
        for chunk in np.split(stereo, np.cumsum(sizes)):
            fed += len(chunk)
            yield chunk

    plays = []
    for play in shared_index.monitor(chunks([1, 0, 2] + [1111] * 800), rate=RATE):
        assert fed / RATE - play.query_end <= 10
        plays.append(play)
    assert plays == list(shared_index.monitor(chunks([300_001]), rate=RATE))
    assert len(plays) == len(TIMELINE)


def test_both_tracks_of_a_crossfade_are_heard_through_it(shared_index):
    fade = np.linspace(0, 1, 6 * RATE)
    first, second = join(cut(tune(4), 2, 14)), join(cut(tune(5), 1, 14))
    stream = np.concatenate(
        [first[: 8 * RATE], first[8 * RATE :] * (1 - fade) + second[: 6 * RATE] * fade, second[6 * RATE :]]
    )
    out, into = shared_index.monitor(stream, rate=RATE)
    assert (Path(out.track).stem, Path(into.track).stem) == ("4", "5")
    assert 8 <= into.query_start < 10.5 < 11.5 < out.query_end <= 14.5


def test_repeated_bars_and_a_copy_in_the_catalogue_are_one_play(empty_index):
    bar = cut(tune(6), 2, 4.03)
    track = np.concatenate([*[bar] * 6, cut(tune(7), 0, 8)])
    empty_index.add_samples("a", track, rate=RATE)
    empty_index.add_samples("a copy", track[777:], rate=RATE)
    (play,) = empty_index.monitor(track[9 * RATE :], rate=RATE)
    assert (play.query_start, play.query_end, play.track_end) == pytest.approx((0, 23.2, 32.2), abs=0.6)


@pytest.mark.parametrize("lead_seconds", [4.37, 5.7])
def test_a_play_that_is_cut_in_and_out_has_exact_edges_and_tempo(shared_index, lead_seconds):
    stream = join(cut(tune(10), 0, lead_seconds), cut(tune(1), 3.33, 8), cut(tune(11), 0, 3))
    (play,) = shared_index.monitor(stream, rate=RATE)
    assert_timeline([play], [("1", lead_seconds, lead_seconds + 8, 3.33, 11.33)], seconds=0.2)
    assert play.tempo == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize(("seconds", "times"), [(1.5, 1), (1.5, 3), (2, 3)])
def test_each_airing_of_a_short_jingle_is_a_play(empty_index, seconds, times):
    jingle = cut(tune(2), 8, seconds)
    add(empty_index, jingle=jingle)
    plays = empty_index.monitor(join(cut(tune(10), 0, 4.7), *[jingle] * times, cut(tune(11), 0, 3)), rate=RATE)
    starts = 4.7 + seconds * np.arange(times)
    assert_timeline(plays, [("jingle", start, start + seconds, 0, seconds) for start in starts], seconds=0.2)


def test_warp_follows_a_play_far_off_speed(shared_index):
    stream = soxr.resample(cut(tune(3), 4, 10.8), RATE * 0.9, RATE)
    assert list(shared_index.monitor(stream, rate=RATE)) == []
    assert_timeline(shared_index.monitor(stream, rate=RATE, warp=True), [("3", 0, 12, 4, 14.8)])


@pytest.mark.parametrize("error", [KeyboardInterrupt(), AudioError("lost")])
def test_the_open_play_comes_before_an_interruption_and_is_reported_while_it_lasts(error, shared_index):
    def chunks():
        yield cut(tune(0), 5, 8.7)
        raise error

    playing = []
    plays = shared_index.monitor(chunks(), rate=RATE, on_playing=playing.append)
    assert_timeline([next(plays)], [("0", 0, 8.7, 5, 13.7)])
    assert [[Path(play.track).stem for play in step] for step in playing] == [["0"]] * 2
    with pytest.raises(type(error)):
        next(plays)


def test_an_open_stream_with_damaged_bytes_gives_one_play(shared_index):
    data = sndfile(tune(0), RATE, "MP3")
    damaged = data[: len(data) // 2] + np.random.default_rng(0).bytes(3000) + data[len(data) // 2 + 1500 :]
    assert_timeline(shared_index.monitor(io.BytesIO(damaged)), [("0", 0, 20, 0, 20)], seconds=1.5)


def test_silence_a_moment_of_sound_and_an_empty_index_give_no_plays(shared_index, empty_index):
    assert list(shared_index.monitor(np.zeros(7 * RATE), rate=RATE)) == []
    assert list(shared_index.monitor([tune(0)[:50]], rate=RATE)) == []
    assert list(empty_index.monitor(cut(tune(0), 0, 6), rate=RATE)) == []


def test_arrays_need_a_rate(shared_index):
    with pytest.raises(AudioError, match="must be given as rate="):
        list(shared_index.monitor([tune(0)]))


def test_an_interrupt_in_the_middle_of_a_step_still_gives_the_open_play(shared_index, monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    def on_playing(plays):
        if plays:
            monkeypatch.setattr("afp_jax.matching.decoder.Decoder._score", interrupt)

    plays = shared_index.monitor(cut(tune(1), 3, 12), rate=RATE, on_playing=on_playing)
    play = next(plays)
    assert (play.track[-5:], str(play.query_start), round(play.track_start)) == ("1.wav", "0.0", 3)
    with pytest.raises(KeyboardInterrupt):
        next(plays)
