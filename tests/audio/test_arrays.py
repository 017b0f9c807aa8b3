import jax.numpy as jnp
import numpy as np
import pytest

from afp_jax.audio.decoding import mono
from afp_jax.audio.decoding.blocks import Block
from afp_jax.audio.inputs import decode
from afp_jax.audio.inputs.arrays import to_samples
from afp_jax.errors import AudioError
from tests.audio import formats

RATE = 8_000
SOUND, OTHER = formats.chirps(3.3, RATE), formats.chirps(3.3, RATE, seed=1)


@pytest.mark.parametrize("bits", [8, 16, 32, 64])
def test_integers_span_the_range_of_their_type(bits):
    half = 2 ** (bits - 1)
    assert to_samples(np.array([-half, 0, half // 2], f"int{bits}"), RATE, RATE).tolist() == [-1, 0, 0.5]
    assert to_samples(np.array([0, half, half + half // 2], f"uint{bits}"), RATE, RATE).tolist() == [-1, 0, 0.5]


@pytest.mark.parametrize(
    "convert",
    [np.float16, np.float64, list, jnp.asarray, lambda x: x.astype(jnp.bfloat16), lambda x: x.astype(">f4")],
)
def test_floats_keep_their_values(convert):
    samples = to_samples(convert(SOUND), RATE, RATE)
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples, SOUND, atol=4e-3)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("channels", [1, 2, 5])
def test_channels_may_lie_on_either_axis(axis, channels):
    array = np.stack([formats.chirps(1, RATE, seed) for seed in range(channels)], axis)
    np.testing.assert_allclose(to_samples(array, RATE, RATE), array.mean(axis), atol=1e-6)


@pytest.mark.parametrize("rate", [4_000, 44_100, 44_100.0, np.int64(96_000)])
def test_resampling_keeps_pitch_and_phase(rate):
    def tone(rate):
        return np.sin(2 * np.pi * 440 * np.arange(rate) / rate)

    np.testing.assert_allclose(to_samples(tone(rate), rate, RATE)[400:-400], tone(RATE)[400:-400], atol=1e-3)


@pytest.mark.parametrize("side", [0.1, 1, 2.5])
def test_ordinary_and_wide_stereo_get_the_plain_mean(side):
    stereo = np.stack([SOUND + side * OTHER, SOUND - side * OTHER])
    np.testing.assert_allclose(to_samples(stereo, RATE, RATE), SOUND, atol=1e-6)


@pytest.mark.parametrize("silent_frames", [0, 100, 5 * RATE + 17])
@pytest.mark.parametrize(
    ("gains", "level"), [((1, -1), 1), ((1, -0.8), 0.9), ((0, 1), 0.5), ((1, -1, 0, 0), 0.5), ((1e-5, -1e-5), 1e-5)]
)
def test_sound_survives_anti_phase_and_silent_channels(gains, level, silent_frames):
    sound = np.pad(SOUND, (silent_frames, 0))
    np.testing.assert_allclose(to_samples(np.outer(gains, sound), RATE, RATE) / level, sound, atol=1e-6)


def test_a_shared_dc_offset_does_not_hide_anti_phase():
    np.testing.assert_allclose(to_samples(np.stack([0.4 + SOUND, 0.4 - SOUND]), RATE, RATE), SOUND, atol=1e-6)


def test_the_plain_mean_returns_after_a_span_in_anti_phase():
    right = np.concatenate([-SOUND[:RATE], OTHER[RATE:]])
    expected = np.concatenate([SOUND[:RATE], (SOUND + OTHER)[RATE:] / 2])
    np.testing.assert_allclose(to_samples(np.stack([SOUND, right]), RATE, RATE), expected, atol=1e-6)


@pytest.mark.parametrize("block_frames", [37, RATE, RATE + 1, 20_000])
def test_the_result_does_not_depend_on_the_block_size(block_frames):
    stereo = np.stack([SOUND, np.concatenate([OTHER[:7000], -SOUND[7000:17_000], OTHER[17_000:]])], axis=1)
    blocks = (Block(stereo[at : at + block_frames], RATE) for at in range(0, len(stereo), block_frames))
    np.testing.assert_array_equal(np.concatenate(list(mono.to_mono(blocks, 11_025))), to_samples(stereo, RATE, 11_025))


def test_an_array_and_its_file_give_the_same_samples(tmp_path):
    stereo = (np.stack([SOUND, OTHER], axis=1) * 32_767).astype(np.int16)
    (tmp_path / "a.wav").write_bytes(formats.sndfile(stereo, 22_050))
    np.testing.assert_array_equal(to_samples(stereo, 22_050, RATE), decode.read(tmp_path / "a.wav", RATE, pytest.fail))


@pytest.mark.parametrize(
    ("array", "rate", "cause"),
    [
        (np.zeros(0), RATE, "is empty"),
        (np.float32(1), RATE, "has shape"),
        (np.zeros((2, 2, 100)), RATE, "has shape"),
        (np.zeros(100, complex), RATE, "has type"),
        (np.zeros(100, bool), RATE, "has type"),
        (None, RATE, "has type"),
        ([[0.0], [0.0, 0.0]], RATE, "cannot be converted"),
        (np.array([0, np.nan]), RATE, "NaN"),
        (np.array([0, 1e300]), RATE, "infinite"),
        (np.zeros((65, 100)), RATE, "65 channels"),
        (np.broadcast_to(0.0, 49 * 3600 * RATE), RATE, "48 hours"),
        (np.zeros(100), 0, "sample rate"),
        (np.zeros(100), float("nan"), "sample rate"),
        (np.zeros(100), None, "sample rate"),
    ],
)
def test_an_unusable_array_is_refused_with_its_cause(array, rate, cause):
    with pytest.raises(AudioError, match=cause):
        to_samples(array, rate, RATE)
