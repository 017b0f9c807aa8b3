"""The shipped model through `Index.search`."""

import jax.numpy as jnp
import numpy as np
import pytest
import soxr

from afp_jax import AudioError, Index
from afp_jax.audio.simulation import acoustics
from tests.audio.formats import FORMATS
from tests.sounds import RATE, UNSEEN, cut, in_noisy_room, tune, write


def assert_found(result, name, offset):
    assert result.match is not None
    assert result.match.track.endswith(name)
    assert result.match.offset == pytest.approx(offset, abs=0.05)


def test_a_clean_second_is_placed_more_finely_than_the_hop(shared_index):
    offsets = np.linspace(0, 19, 24)
    found = [shared_index.search(cut(tune(2), offset, 1), rate=RATE).match.offset for offset in offsets]
    assert np.abs(found - offsets).mean() < 0.012  # The nearest hop would be 25 ms off on average.
    assert np.abs(found - offsets).max() < 0.04


@pytest.mark.parametrize("number", range(6))
def test_two_seconds_in_a_noisy_room_are_placed(shared_index, number):
    clip = cut(in_noisy_room(tune(number), seed=number, snr_db=5), 8.33, 2)
    assert_found(shared_index.search(clip, rate=RATE), f"{number}.wav", 8.33)


@pytest.mark.parametrize("options", [dict(lookup="exact"), dict(lookup="lsh"), dict(aligner="vote")], ids=str)
def test_the_other_lookups_and_the_other_aligner_give_the_same_answer(shared_index, options):
    clip = cut(in_noisy_room(tune(1), seed=1, snr_db=10), 4.2, 3)
    assert_found(shared_index.search(clip, rate=RATE, **options), "1.wav", 4.2)


@pytest.mark.parametrize("seconds", [1, 3, 20])
def test_unknown_clips_and_noise_get_candidates_and_no_match(shared_index, seconds):
    sounds = [tune(number) for number in range(10, 16)] + [
        acoustics.noise(UNSEEN + seed, 20, RATE) for seed in range(4)
    ]
    results = [shared_index.search(cut(sound, 0, seconds), rate=RATE) for sound in sounds]
    assert [result.match for result in results] == [None] * 10
    assert all(result.candidates for result in results)


@pytest.mark.slow
def test_few_one_second_unknown_clips_match_in_a_small_catalogue_of_their_own_style(shared_index):
    clips = [cut(tune(number), start, 1) for number in range(10, 20) for start in range(19)]
    assert np.mean([shared_index.search(clip, rate=RATE, top=1).match is not None for clip in clips]) <= 0.02


def test_a_catalogue_of_one_short_track_rejects_unknown_clips_too(empty_index):
    empty_index.add_samples("jingle", cut(tune(0), 0, 3), rate=RATE)
    assert_found(empty_index.search(cut(tune(0), 1, 1), rate=RATE), "jingle", 1)
    assert [empty_index.search(cut(tune(number), 0, 2), rate=RATE).match for number in range(1, 6)] == [None] * 5


@pytest.mark.parametrize("before", [6, 40])
def test_a_long_clip_that_holds_the_track_only_in_part_matches(shared_index, before):
    clip = np.concatenate([cut(tune(20, 40), 0, before), cut(tune(3), 2, 3), cut(tune(11), 0, 9)])
    assert_found(shared_index.search(clip, rate=RATE), "3.wav", 2 - before)


def test_silence_before_the_track_makes_the_offset_negative(shared_index):
    clip = np.concatenate([np.zeros(5 * RATE), cut(tune(4), 0, 2)])
    assert_found(shared_index.search(clip, rate=RATE), "4.wav", -5)


def test_silence_never_matches(index):
    index.add_samples("pause", np.concatenate([cut(tune(10), 0, 3), np.zeros(9 * RATE)]), rate=RATE)
    result = index.search(np.zeros(3 * RATE), rate=RATE, min_confidence=0)
    assert (result.match, result.candidates) == (None, ())


def test_copies_and_near_identical_mixes_do_not_cancel_each_other(index):
    index.add_samples("copy", tune(2), rate=RATE)
    index.add_samples("mix", tune(2) + 0.2 * tune(12), rate=RATE)
    for clip in (cut(tune(2), 5, 1), cut(in_noisy_room(tune(2), seed=0, snr_db=5), 5, 3)):
        result = index.search(clip, rate=RATE)
        assert result.match.confidence > 0.95
        assert {candidate.track.split("/")[-1] for candidate in result.candidates[:3]} == {"2.wav", "copy", "mix"}


def test_top_and_min_confidence_change_what_is_reported_and_not_the_figures(shared_index):
    clip = cut(tune(10), 3, 2)
    default = shared_index.search(clip, rate=RATE)
    lenient = shared_index.search(clip, rate=RATE, top=1, min_confidence=0)
    assert (len(default.candidates), default.match) == (5, None)
    assert lenient.candidates == (lenient.match,) == default.candidates[:1]


def test_an_empty_index_has_no_match(empty_index):
    assert empty_index.search(tune(0), rate=RATE).candidates == ()


def test_float32_storage_agrees_with_the_default(tmp_path, shared_index, music):
    index = Index.create(tmp_path / "index", storage="float32")
    index.add(music)
    precise, small = (one.search(cut(tune(1), 3.03, 2), rate=RATE).match for one in (index, shared_index))
    assert (precise.track, precise.offset, precise.score) == pytest.approx(
        (small.track, small.offset, small.score), abs=0.015
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda mono: (mono * 32767).astype(np.int16),
        lambda mono: (mono * 127 + 128).astype(np.uint8),
        lambda mono: jnp.stack([mono, -mono]),
        lambda mono: np.stack([0 * mono, mono], axis=1).astype(np.float64),
    ],
    ids=["int16", "uint8", "jax anti-phase", "right channel only"],
)
def test_every_kind_of_array_is_a_clip_and_a_track(index, convert):
    index.add_samples("array", convert(soxr.resample(cut(tune(10), 0, 6), RATE, 44_100)), rate=44_100)
    assert_found(index.search(cut(tune(10), 2.5, 2), rate=RATE), "array", 2.5)
    assert_found(index.search(convert(soxr.resample(cut(tune(0), 6, 2), RATE, 44_100)), rate=44_100), "0.wav", 6)


@pytest.mark.parametrize("kind", FORMATS)
def test_every_kind_of_file_gives_the_clean_answer_as_a_clip_and_as_a_track(tmp_path, shared_index, empty_index, kind):
    path = FORMATS[kind](tmp_path, cut(tune(5), 9.25, 4), RATE)
    assert_found(shared_index.search(path), "5.wav", 9.25)
    assert [outcome.status for outcome in empty_index.add(path)] == ["added"]
    assert_found(empty_index.search(cut(tune(5), 9.25 + 1.2, 1.5), rate=RATE), path.name, 1.2)


def test_bad_clips_raise_one_sentence(tmp_path, shared_index):
    with pytest.raises(AudioError, match=r"short\.wav: too short at 0\.40 s"):
        shared_index.search(write(tmp_path / "short.wav", cut(tune(0), 0, 0.4)))
    with pytest.raises(AudioError, match="sample rate must be given"):
        shared_index.search(tune(0))
    with pytest.raises(AudioError, match="NaN"):
        shared_index.search(np.full(RATE, np.nan), rate=RATE)
    with pytest.raises(ValueError, match="lookup must be one of hash"):
        shared_index.search(tune(0), rate=RATE, lookup="fast")


def test_runners_up_lie_within_the_clip_and_their_tracks(shared_index):
    first, *others = shared_index.search(cut(tune(2), 6, 5), rate=RATE).candidates
    assert (first.query_start, first.query_end) == pytest.approx((0, 5), abs=0.1)
    assert len(others) == 4
    for one in others:
        assert 0 <= one.query_start < one.query_end <= 5
        assert one.offsets[0] == one.offset
        assert -5 < one.offset < 20
