import dataclasses

import jax
import numpy as np
import pytest

from afp_jax.audio.simulation import acoustics, tunes
from afp_jax.audio.simulation.distortions import (
    Distortions,
    Sources,
    compose,
    degrade,
    interpolate_by_rows,
    make_pair,
    resample,
)

NONE = Distortions(
    **dict.fromkeys(["semitones", "layer_share", "noise_share", "room_share", "mic_share", "overdrive_share"], 0),
    **dict(min_snr_db=6.0, max_snr_db=6.0, equalizer_db=0.0, stretch_acoustics=False, offset_seconds=0.0),
)
rng = np.random.default_rng(0)
SOURCES = Sources(*(rng.standard_normal(shape).astype(np.float32) for shape in [6000, 6000, (2, 6000), 301, 17]))
MUSIC = SOURCES.music[:4096]
KEYS = jax.random.split(jax.random.key(0), 60)


def degraded(**changes):
    return np.asarray(jax.jit(degrade, static_argnums=3)(KEYS[0], MUSIC, SOURCES, dataclasses.replace(NONE, **changes)))


def test_resampling_interpolates_and_ends_in_silence():
    np.testing.assert_allclose(resample(jax.numpy.array([0.0, 2, 4, 8]), 0.75, 7), [0, 1.5, 3, 5, 8, 0, 0])


@pytest.mark.parametrize(("speed", "fastest"), [(0.7, 1.4), (1.0, 1.0), (1.4, 1.4), (1.999, 1.999), (2.6, 2.6)])
def test_a_tpus_interpolation_by_rows_is_linear_interpolation(speed, fastest):
    samples = np.random.default_rng(0).integers(-30_000, 30_000, 20_001).astype(np.int16)
    position = np.arange(int(20_000 / speed), dtype=np.float32) * np.float32(speed)
    expected = np.interp(position, np.arange(len(samples)), samples)
    np.testing.assert_allclose(interpolate_by_rows(samples, position, fastest), expected, atol=0.05)


def test_noise_is_mixed_at_the_stated_ratio():
    heard = degraded(noise_share=1)
    music = MUSIC * (heard @ MUSIC) / (MUSIC @ MUSIC)
    assert 20 * np.log10(music.std() / (heard - music).std()) == pytest.approx(6, abs=0.3)


def test_after_the_lead_in_a_room_and_a_microphone_are_plain_convolutions():
    expected = np.convolve(np.convolve(MUSIC, SOURCES.room), SOURCES.mic)[320:4096]
    heard = degraded(room_share=1, mic_share=1)[320:]
    np.testing.assert_allclose(heard / heard.std(), expected / expected.std(), atol=1e-3)


def test_the_clip_starts_early_or_late_by_no_more_than_the_offset():
    settings = dataclasses.replace(NONE, offset_seconds=0.05)
    pairs = jax.jit(jax.vmap(lambda key: make_pair(key, SOURCES, length=4096, kept=2000, rate=1000, settings=settings)))
    lags = [np.correlate(reference, clip, "full").argmax() - 1999 for reference, clip in zip(*pairs(KEYS), strict=True)]
    assert -50 <= min(lags) < -35
    assert 35 < max(lags) <= 50


def test_music_is_transposed_by_about_whole_semitones():
    sources = SOURCES._replace(music=np.sin(2 * np.pi * np.arange(6000) * 400 / 4096).astype(np.float32))
    settings = dataclasses.replace(NONE, semitones=2)
    music = jax.jit(jax.vmap(lambda key: compose(key, sources, 4096, settings)))(KEYS)
    semitones = 12 * np.log2(np.abs(np.fft.rfft(music)).argmax(axis=1) / 400)
    assert set(np.rint(semitones)) == {-2, -1, 0, 1, 2}
    assert np.median(np.abs(semitones - np.rint(semitones))) < 0.15


@pytest.mark.parametrize("make", [tunes.tune, tunes.singing, acoustics.noise])
@pytest.mark.parametrize("seed", range(4))
def test_synthetic_sound_follows_from_its_seed(make, seed):
    samples = make(seed, 1.3, 11_025)
    assert samples.shape == (14_332,)
    assert np.abs(samples).max() == pytest.approx(0.9)
    np.testing.assert_array_equal(samples, make(seed, 1.3, 11_025))
    assert abs(np.corrcoef(samples, make(seed + 4, 1.3, 11_025))[0, 1]) < 0.5


@pytest.mark.parametrize("make", [acoustics.room, acoustics.mic])
def test_a_synthetic_response_starts_at_once_and_dies_away(make):
    for seed in range(10):
        energy = make(seed, 8000) ** 2
        assert energy[:8].max() > 0.3 * energy.max()
        assert energy[len(energy) // 2 :].sum() < 0.05 * energy.sum()


def test_a_layer_is_mixed_in_unless_it_is_silent():
    settings = dataclasses.replace(NONE, layer_share=0.4)
    np.testing.assert_array_equal(compose(KEYS[0], SOURCES._replace(layer=np.zeros(6000)), 4096, settings), MUSIC)
    assert np.corrcoef(compose(KEYS[0], SOURCES, 4096, settings) - MUSIC, SOURCES.layer[:4096])[0, 1] > 0.999
