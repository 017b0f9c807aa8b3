import jax
import librosa
import numpy as np
import pytest

from afp_jax.audio.cqt import ConstantQ
from afp_jax.audio.simulation import tunes

RATE = 22_050


@pytest.mark.filterwarnings("ignore:n_fft=.* is too large")
@pytest.mark.slow
def test_magnitudes_are_those_of_librosa():
    """librosa rounds its filters to whole samples, so bins differ by a few percent."""
    samples = tunes.tune(3, 4, RATE)[:70_001] + 0.05 * np.random.default_rng(0).standard_normal(70_001, np.float32)
    ours = np.asarray(jax.jit(ConstantQ())(samples))
    theirs = np.abs(librosa.cqt(samples, sr=RATE, hop_length=512, n_bins=84, sparsity=0)).T[:136]
    assert ours.shape == (136, 84)
    assert np.max(np.linalg.norm(ours - theirs, axis=0) / np.linalg.norm(theirs, axis=0)) < 0.06
    assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)
    assert np.mean(ours.argmax(axis=1) == theirs.argmax(axis=1)) > 0.97


def test_each_semitone_lands_in_its_bin_and_a_tone_above_them_all_in_none():
    hertz = np.append(440 * 2 ** ((np.arange(84) - 45) / 12), 8000)
    tones = np.sin(2 * np.pi * hertz[:, None] * np.arange(16_384) / RATE).astype(np.float32)
    middle = np.asarray(jax.jit(ConstantQ())(tones))[:, 16]
    np.testing.assert_array_equal(middle[:84].argmax(axis=1), np.arange(84))
    assert middle[84].max() < 0.01 * middle[83].max()
