import numpy as np
import pytest

from afp_jax import AudioError
from afp_jax.audio.inputs import arrays
from afp_jax.audio.simulation import tunes
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.fingerprints import join
from afp_jax.methods.saved import SavedModel

MUSIC = tunes.tune(7, 60, 16_000)


@pytest.fixture(scope="module")
def fingerprint():
    return load(SavedModel.find("balanced-hash"), "shipped")


@pytest.mark.parametrize("chunk_samples", [777, 8000, 300_001])
def test_chunks_give_the_fingerprints_of_one_piece(fingerprint, chunk_samples):
    chunks = (MUSIC[start : start + chunk_samples] for start in range(0, len(MUSIC), chunk_samples))
    for chunked, whole in zip(join(fingerprint.stream(chunks, "")), fingerprint(MUSIC), strict=True):
        np.testing.assert_array_equal(chunked, whole)


@pytest.mark.parametrize("hop", [0, 255, 256, 595])
def test_a_fingerprint_does_not_depend_on_its_batch(fingerprint, hop):
    whole, alone = fingerprint(MUSIC), fingerprint(MUSIC[1600 * hop :][:8000])
    np.testing.assert_array_equal(whole.hops, np.arange(596))
    np.testing.assert_allclose(alone.vectors, whole.vectors[[hop]], atol=1e-5)
    np.testing.assert_allclose(alone.relaxed_codes, whole.relaxed_codes[[hop]], atol=1e-5)


@pytest.mark.parametrize(("gain", "offset"), [(1e-5, 0), (3e4, 0), (0.05, 0.8)])
def test_gain_and_a_dc_offset_change_nothing(fingerprint, gain, offset):
    changed = fingerprint(MUSIC[:40_000] * gain + offset)
    assert len(changed.hops) == 21
    assert np.vecdot(changed.vectors, fingerprint(MUSIC[:40_000]).vectors).min() > 0.999


@pytest.mark.parametrize("level", [0, 0.5])
@pytest.mark.parametrize("dither_steps", [0, 1])
def test_silence_has_no_fingerprints_and_what_follows_keeps_its_time(fingerprint, level, dither_steps):
    dither = np.random.default_rng(0).integers(-dither_steps, dither_steps + 1, 5 * 44_100) / 32768
    silence = arrays.to_samples(level + dither, 44_100, 16_000)
    hops = fingerprint(np.concatenate([MUSIC[:32_000], silence, MUSIC[:32_000]])).hops
    assert set(range(11)) | set(range(70, 81)) <= set(hops)
    assert not set(range(20, 61)) & set(hops)


def test_a_clip_a_little_under_a_segment_is_taken_and_a_shorter_one_refused(fingerprint):
    assert fingerprint(MUSIC[:7200]).vectors[0] @ fingerprint(MUSIC[:8000]).vectors[0] > 0.9
    with pytest.raises(AudioError, match=r"^a\.wav: too short at 0\.25 s; the model needs 0\.43 s$"):
        fingerprint(MUSIC[:4000], "a.wav")
