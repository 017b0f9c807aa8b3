import jax
import numpy as np
import pytest

from afp_jax.audio.simulation.distortions import add_white_noise
from afp_jax.audio.timing.vocoder import stretch
from afp_jax.evaluation.clips.distort import warp

RATE = 22_050
TIME = np.arange(2 * RATE) / RATE
TWO_NOTES = np.sin(2 * np.pi * np.where(TIME < 1, 440, 660) * TIME).astype(np.float32)


def hertz_at(samples, seconds):
    return np.abs(np.fft.rfft(samples[round(seconds * RATE) - 1000 :][:2000] * np.hanning(2000), RATE)).argmax()


@pytest.mark.parametrize("tempo", [0.8, 1.25])
def test_a_change_of_tempo_moves_the_notes_and_keeps_their_pitch(tempo):
    changed = warp(TWO_NOTES, RATE, tempo=tempo)
    assert len(changed) == round(2 * RATE / tempo)
    assert [hertz_at(changed, 1 / tempo + step) for step in (-0.1, 0.1)] == pytest.approx([440, 660], abs=2)


def test_a_tempo_of_one_changes_nothing():
    changed = stretch(TWO_NOTES, RATE, 1.0)
    np.testing.assert_allclose(changed[2048:-2048], TWO_NOTES[2048:-2048], atol=2e-3)


@pytest.mark.parametrize("semitones", [-3, 2])
def test_a_change_of_pitch_keeps_the_notes_in_place(semitones):
    changed = warp(TWO_NOTES, RATE, semitones=semitones)
    assert len(changed) == pytest.approx(2 * RATE, abs=1)
    expected = np.array([440, 660]) * 2 ** (semitones / 12)
    assert [hertz_at(changed, seconds) for seconds in (0.9, 1.1)] == pytest.approx(expected, abs=2)


def test_a_noise_level_of_a_tenth_is_20_db_down():
    noise = add_white_noise(jax.random.key(0), TWO_NOTES, 0.1) - TWO_NOTES
    assert 20 * np.log10(TWO_NOTES.std() / noise.std()) == pytest.approx(20, abs=0.1)
