import numpy as np
import pytest
import soxr

from afp_jax.audio.timing.unwarp import Warp, unwarp
from afp_jax.audio.timing.vocoder import stretch
from afp_jax.matching import line_fit
from afp_jax.matching.decoder import Decoder
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.methods.fingerprints import Purpose
from tests.sounds import RATE, cut, in_noisy_room, tune


def played(samples, tempo, pitch):
    """Warps a sound, with another window than the search undoes it with."""
    faster = soxr.resample(samples, RATE * pitch, RATE)
    return faster if tempo == pitch else stretch(faster, RATE, pitch / tempo, window_seconds=0.064)


@pytest.mark.parametrize(
    ("tempo", "pitch"),
    [(0.66, 0.66), (1.49, 1.49), (1.024, 1.024), (1.48, 1), (0.67, 1), (1, 0.71), (1, 1.41), (1.07, 1.15)],
)
def test_a_warped_clip_is_placed_and_its_ratios_are_right_within_a_percent(tempo, pitch, shared_index, music):
    match = shared_index.search(played(cut(tune(2), 6.3, 5 * tempo), tempo, pitch), rate=RATE, warp=True).match
    assert (match.track, match.offset) == (str(music / "2.wav"), pytest.approx(6.3, abs=0.1))
    assert (match.tempo, match.pitch) == pytest.approx((tempo, pitch), rel=0.01)


@pytest.mark.slow
def test_a_long_clip_in_noise_that_holds_the_track_only_at_its_end(shared_index, music):
    clip = np.concatenate([cut(tune(10), 0, 12), played(cut(tune(4), 3, 9), 1.1, 1.1)])
    match = shared_index.search(in_noisy_room(clip, 1, 15), rate=RATE, warp=True).match
    assert (match.track, match.pitch) == (str(music / "4.wav"), pytest.approx(1.1, rel=0.01))


def test_a_plain_clip_keeps_ratios_of_exactly_one(shared_index):
    for seconds in (1, 4):
        match = shared_index.search(cut(tune(1), 7.53, seconds), rate=RATE, warp=True).match
        assert (match.offset, match.tempo, match.pitch) == (pytest.approx(7.53, abs=0.05), 1, 1)


def test_a_noisy_clip_is_not_given_the_tempo_that_happens_to_fit_its_noise(shared_index):
    clips = (in_noisy_room(cut(tune(seed % 6), 3.37 + seed, 2), seed, 0) for seed in range(8))
    matches = [shared_index.search(clip, rate=RATE, warp=True).match for clip in clips]
    assert {(match.tempo, match.pitch) for match in matches if match} == {(1, 1)}


@pytest.mark.parametrize("tempo", [0.65, 1.3])
def test_a_warp_gives_a_path_no_more_evidence_than_its_segments_hold(shared_index, tempo):
    searcher, warp = shared_index._cache.searcher(), Warp(tempo, tempo)
    clip = soxr.resample(cut(tune(2), 6, 2 * tempo), RATE * tempo, searcher.fingerprinter.rate)
    query = Query.of_chunks(searcher.fingerprinter, [clip], "a clip", Purpose.QUICK_CLIP, keep_samples=True)
    decoder = Decoder(searcher, Request(top=1), frame_hops=1)
    decoder.extend(query)
    finding = decoder.search([warp])
    assert max(path.evidence.z for path in decoder.paths(1)) == pytest.approx(finding.evidence.z, rel=0.1)


@pytest.mark.slow
def test_unknown_clips_silence_and_an_empty_index_give_no_match(shared_index, empty_index):
    clips = [cut(tune(number), 3, 5) for number in range(10, 14)] + [np.zeros(2 * RATE)]
    assert [shared_index.search(clip, rate=RATE, warp=True).match for clip in clips] == [None] * 5
    assert empty_index.search(clips[0], rate=RATE, warp=True).candidates == ()


@pytest.mark.parametrize("warp", [Warp(1.2, 1.2), Warp(0.8, 1), Warp(1, 1.19), Warp(1.27, 0.79)])
def test_unwarping_restores_a_tone_and_the_time_of_its_onset(warp):
    time = np.arange(2 * RATE) / RATE
    heard = (np.sin(2 * np.pi * 440 * warp.pitch * time) * (time > 1 / warp.tempo)).astype(np.float32)
    restored = unwarp(heard, RATE, warp)
    assert len(restored) == pytest.approx(2 * RATE * warp.tempo, abs=2)
    assert np.abs(np.fft.rfft(restored, 10 * RATE)).argmax() / 10 == pytest.approx(440, abs=1)
    assert np.argmax(np.abs(restored) > 0.5) / RATE == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("rows", [41, 700])
@pytest.mark.parametrize("slope", [0.803, 1.0, 1.006, 1.24])
def test_the_slope_of_a_line_is_found_between_grid_points(rows, slope):
    hops = np.delete(np.arange(rows), slice(10, 15))
    grid = np.exp(-((np.arange(2 * rows) - 12.4 - slope * hops[:, None]) ** 2))
    line = line_fit.fit(hops, grid + 0.05 * np.random.default_rng(0).standard_normal(grid.shape), 0.79, 1.27)
    assert (line.slope, line.first) == (pytest.approx(slope, rel=0.004), pytest.approx(12.4, abs=0.2 + rows / 300))
