import numpy as np
import pytest

from afp_jax.audio.mel import MelSpectrogram

SHIPPED = MelSpectrogram(rate=8000, window_samples=1024, hop_samples=400, bands=256, low_hertz=60.0)
PAPER = MelSpectrogram(rate=16_000, window_samples=400, hop_samples=160, bands=64, low_hertz=60.0, window="hamming")
pytestmark = pytest.mark.parametrize("front_end", [SHIPPED, PAPER], ids=["shipped", "paper"])


def test_frames_are_those_of_a_plain_loop(front_end):
    samples = np.random.default_rng(0).standard_normal(3333).astype(np.float32)
    size = front_end.window_samples
    taper = {"hann": np.hanning, "hamming": np.hamming}[front_end.window](size + 1)[:-1]
    starts = range(0, len(samples) - size + 1, front_end.hop_samples)
    power = np.abs(np.fft.rfft([samples[start : start + size] * taper for start in starts])) ** 2
    np.testing.assert_allclose(front_end(samples), power @ front_end.filters(), rtol=2e-3, atol=1e-3)


def test_a_kilohertz_lands_at_a_thousand_mel(front_end):
    tone = np.sin(2 * np.pi * 1000 * np.arange(2000) / front_end.rate)
    low, high = 1127 * np.log1p(np.array([60, front_end.rate / 2]) / 700)
    expected = (1000 - low) / (high - low) * (front_end.bands + 1) - 1
    assert abs(front_end(tone)[0].argmax() - expected) <= 1


def test_no_band_is_empty(front_end):
    np.testing.assert_allclose(front_end.filters().sum(axis=0), 1, rtol=1e-5)
