import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from afp_jax.audio.simulation import acoustics
from afp_jax.audio.simulation.degradation import (
    STRONGEST_PHONE,
    Degradation,
    Loudspeaker,
    Phone,
    degrade_from_silence,
    hear,
)
from afp_jax.audio.simulation.distortions import degrade
from tests.audio.test_distortions import KEYS, NONE, SOURCES

RATE = 8000
MUSIC, NOISE = np.random.default_rng(1).standard_normal((2, 2 * RATE)).astype(np.float32)
TIMES = np.arange(2 * RATE) / RATE


def share_of(sound, heard, low_hertz, high_hertz):
    """The squared correlation of two sounds within a band."""
    hertz = np.fft.rfftfreq(len(sound), 1 / RATE)
    ours, theirs = (np.fft.rfft(one)[(hertz >= low_hertz) & (hertz < high_hertz)] for one in (sound, heard))
    return abs(np.vdot(ours, theirs)) ** 2 / (np.vdot(ours, ours) * np.vdot(theirs, theirs)).real


def test_under_a_loudspeakers_corner_there_is_noise_alone_and_the_ratio_counts_what_is_left():
    heard = hear(MUSIC, NOISE, Degradation(Loudspeaker(2000.0, order=8), snr_db=0.0), RATE)
    assert share_of(NOISE, heard, 0, 1000) > 0.99
    assert share_of(NOISE, heard, 0, 4000) == pytest.approx(0.5, abs=0.02)
    assert share_of(MUSIC, heard, 3000, 4000) == pytest.approx(2 / 3, abs=0.04)


def test_the_host_and_the_device_hear_the_same():
    phone = Phone(gain_control=0.5, suppression_db=10.0)
    degradation = Degradation(Loudspeaker(700.0), room=acoustics.room(0, RATE), snr_db=3.0, overdrive=2.0, phone=phone)
    on_device = jax.jit(lambda music, noise: hear(music, noise, degradation, RATE))(jnp.array(MUSIC), jnp.array(NOISE))
    np.testing.assert_allclose(on_device, hear(MUSIC, NOISE, degradation, RATE), atol=2e-3)


def test_a_room_that_was_silent_does_not_ring_before_the_music():
    heard = degrade_from_silence(MUSIC * (TIMES >= 1), None, Degradation(room=acoustics.room(0, RATE)), RATE)
    assert np.abs(heard[:RATE]).max() < 1e-4 * np.abs(heard).max()


def test_a_phone_with_every_stage_off_changes_nothing():
    assert np.corrcoef(Phone().process(MUSIC[:-7], RATE), MUSIC[:-7])[0, 1] > 0.995


def test_gain_control_evens_out_a_step_in_loudness():
    heard = Phone(gain_control=0.5).process(MUSIC * np.where(TIMES < 1, 1, 4), RATE)
    assert heard[-2000:].std() / heard[6000:7800].std() == pytest.approx(2, rel=0.15)


def test_suppression_turns_down_the_background_and_keeps_a_burst():
    heard = Phone(suppression_db=18.0).process(MUSIC * np.where(TIMES < 1.8, 1, 10), RATE)
    assert heard[:RATE].std() < 0.4
    assert heard[-1400:].std() > 9


def test_a_coarser_codec_keeps_less():
    kept = [share_of(MUSIC, Phone(coarseness=step).process(MUSIC, RATE), 0, 4000) for step in (0.5, 1.0, 2.0)]
    assert 1 > kept[0] > kept[1] > kept[2] > 0.5


def test_silence_stays_silent():
    assert not hear(0 * MUSIC, None, Degradation(Loudspeaker(900.0), overdrive=1.0, phone=STRONGEST_PHONE), RATE).any()


def test_a_crowd_is_steadier_than_one_of_its_voices():
    voice = MUSIC * (TIMES % 0.5 < 0.2)
    loudness = [sound.reshape(-1, 400).std(axis=1) for sound in (voice, acoustics.crowd(0, 2, RATE, [voice]))]
    assert loudness[1].std() / loudness[1].mean() < 0.5 * loudness[0].std() / loudness[0].mean()


def test_training_plays_its_share_of_clips_on_a_small_loudspeaker():
    settings, music = dataclasses.replace(NONE, speaker_share=0.5), SOURCES.music[:4096]
    heard = jax.jit(jax.vmap(lambda key: degrade(key, music, SOURCES, settings, RATE)))(KEYS)
    power = np.abs(np.fft.rfft(heard)) ** 2
    assert np.mean(power[:, :40].mean(axis=1) < 0.1 * power[:, 1500:].mean(axis=1)) == pytest.approx(0.5, abs=0.15)
