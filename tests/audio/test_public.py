import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from afp_jax import AfpError, AudioError, audio


def test_the_public_names_stay():
    assert set(audio.__all__) >= {"MelSpectrogram", "mic", "noise", "read", "record", "room", "tune"}
    assert all(callable(getattr(audio, name)) and name in dir(audio) for name in audio.__all__)
    assert not hasattr(audio, "spectrogram")


def test_only_the_spectrogram_imports_jax():
    script = (
        "import sys; from afp_jax import audio; audio.tune(1, 1, 8000); print('jax' in sys.modules); "
        "audio.MelSpectrogram; print('jax' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2], text=True)
    assert printed.split() == ["False", "True"]


def test_a_file_under_home_is_read_as_mono_at_the_rate_asked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    tone = np.sin(2 * np.pi * 440 * np.arange(44_100) / 44_100)
    soundfile.write(tmp_path / "tone.wav", np.stack([0.6 * tone, 0.2 * tone], axis=1), 44_100)
    samples = audio.read("~/tone.wav", 8000)
    assert (samples.dtype, samples.shape) == (np.float32, (8000,))
    expected = 0.4 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    np.testing.assert_allclose(samples[200:-200], expected[200:-200], atol=1e-3)


def test_a_missing_file_and_an_impossible_rate_are_named(tmp_path):
    with pytest.raises(AudioError, match=r"absent\.wav"):
        audio.read(tmp_path / "absent.wav", 8000)
    with pytest.raises(AfpError, match="rate must be"):
        audio.read(tmp_path / "absent.wav", 0)


def test_a_recording_is_the_music_through_each_response_with_noise_at_the_stated_ratio():
    music, hiss = np.random.default_rng(0).standard_normal((2, 20_000))
    room, mic = audio.room(1, 8000), audio.mic(1, 8000)
    expected = np.convolve(np.convolve(music, room), mic)[: len(music)]
    heard = audio.record(np.random.default_rng(1), music, hiss, 200, room, mic)
    np.testing.assert_allclose(heard, 0.9 * expected / np.abs(expected).max(), atol=1e-4)
    heard = audio.record(np.random.default_rng(1), music, hiss, 6)
    part = music * (heard @ music) / (music @ music)
    assert 20 * np.log10(part.std() / (heard - part).std()) == pytest.approx(6, abs=0.3)
