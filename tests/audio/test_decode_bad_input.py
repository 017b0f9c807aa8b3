"""Files that are damaged, are not audio, or pass a limit."""

import dataclasses
import itertools
import os
import struct
import zlib

import numpy as np
import pytest

from afp_jax.audio.decoding import ffmpeg, libsndfile, limits
from afp_jax.audio.decoding.blocks import DecoderError
from afp_jax.audio.inputs import decode, tags
from afp_jax.errors import AudioError
from tests.audio import formats

RATE = 8_000
SOURCE = formats.chirps(8, RATE)


def refusal(path):
    """The cause that is given for refusing `path` before any chunk."""
    with pytest.raises(AudioError) as caught:
        next(decode.stream(path, RATE, pytest.fail))
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path} ")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"<html>Not found</html>\n" * 100, "is not audio"),
        (np.random.default_rng(0).bytes(20_000), "is not audio"),
        (formats.cover(), "is not audio"),
        (formats.silent_video(1), "has no audio stream"),
        (formats.sndfile(SOURCE[:0], RATE), "holds no samples"),
        (formats.pyav(SOURCE, RATE, "ipod", "alac")[:5000], "too damaged"),
        (formats.sndfile(np.array([0, np.nan]), RATE, subtype="FLOAT"), "NaN or infinite"),
        (formats.sndfile(np.array([[np.inf, -np.inf]]), RATE, "CAF", "FLOAT"), "NaN or infinite"),
        (formats.sndfile(np.array([0, 1e30]), RATE, subtype="FLOAT"), "too large"),
        (formats.sndfile(SOURCE, 3_999), "3,999 Hz"),
        (formats.sndfile(SOURCE, 768_001, "CAF"), "768,001 Hz"),
        (formats.sndfile(np.zeros((10, 65)), RATE), "65 channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_content_is_refused_with_its_cause(data, cause, tmp_path, capfd):
    path = tmp_path / "track.mp3"
    path.write_bytes(data)
    assert cause in refusal(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("container", ["WAV", "CAF"])
@pytest.mark.parametrize(("rate", "channels"), [(4_000, 64), (768_000, 1)])
def test_the_limits_themselves_are_allowed(container, rate, channels, tmp_path):
    path = tmp_path / "edge"
    path.write_bytes(formats.sndfile(np.zeros((rate // 10, channels)), rate, container))
    assert len(decode.read(path, RATE, pytest.fail)) == RATE // 10


def test_what_is_not_a_regular_file_is_refused_without_blocking(tmp_path):
    os.mkfifo(tmp_path / "fifo.wav")
    assert "pipe" in refusal(tmp_path / "fifo.wav")
    assert "folder" in refusal(tmp_path)
    assert "does not exist" in refusal(tmp_path / "missing.wav")


def test_an_unreadable_file_is_refused_with_the_reason(tmp_path):
    (tmp_path / "loop.wav").symlink_to("loop.wav")
    assert "cannot be read (too many levels" in refusal(tmp_path / "loop.wav")


def test_a_message_is_one_line_of_valid_text_whatever_the_name(tmp_path):
    with pytest.raises(AudioError) as caught:
        decode.read(tmp_path / os.fsdecode(b"caf\xe9\n.wav"), RATE, pytest.fail)
    assert str(caught.value).endswith(r"caf\xe9\n.wav: does not exist")


def test_a_header_that_states_49_hours_is_refused_at_once(tmp_path):
    data = bytearray(formats.sndfile(SOURCE, RATE, "FLAC"))
    struct.pack_into(">I", data, 22, 49 * 3600 * RATE)
    (tmp_path / "long.flac").write_bytes(data)
    assert "48 hours" in refusal(tmp_path / "long.flac")


def test_a_file_with_no_stated_length_is_refused_when_it_passes_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LIMITS", dataclasses.replace(limits.LIMITS, max_hours=5 / 3600))
    assert "longer than" in refusal(formats.FORMATS["wav_from_pipe"](tmp_path, SOURCE, RATE))


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile mp3.mp3\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_does_not_open_what_it_names(text, tmp_path, monkeypatch):
    track = formats.FORMATS["mp3"](tmp_path, SOURCE[:RATE], RATE)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list.m3u8").write_text(text.format(track))
    assert "is not audio" in refusal(tmp_path / "list.m3u8")


@pytest.mark.parametrize("kind", ["wav_16_bit", "wav_rf64", "aiff", "flac", "mp3_vbr", "vorbis", "opus", "webm", "wma"])
def test_a_file_cut_short_gives_its_start_and_one_warning(kind, tmp_path, capfd):
    path = formats.FORMATS[kind](tmp_path, SOURCE, RATE)
    os.truncate(path, path.stat().st_size * 6 // 10)
    warnings = []
    samples = decode.read(path, RATE, warnings.append)

    assert 3 < len(samples) / RATE < 5.5
    assert formats.locate(samples, SOURCE, RATE, 2) == pytest.approx((0, 1), abs=0.02)
    assert len(warnings) == 1
    assert warnings[0].startswith(f"{path}: is damaged or cut short")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["flac", "mp3", "vorbis", "opus", "m4a_alac", "aac_adts", "webm", "wma", "ac3"])
def test_time_is_right_after_a_damaged_span(kind, tmp_path, capfd):
    path = formats.FORMATS[kind](tmp_path, SOURCE, RATE)
    data = path.read_bytes()
    start, size = len(data) * 4 // 10, len(data) // 15
    path.write_bytes(data[:start] + bytes(size) + data[start + size :])
    warnings = []
    lag_seconds, likeness = formats.locate(decode.read(path, RATE, warnings.append), SOURCE, RATE, 7.2)

    assert abs(lag_seconds) < 0.05
    assert likeness > 0.9
    assert len(warnings) == 1
    assert capfd.readouterr() == ("", "")


def gives_up_after_a_block(decoder):
    def blocks(*arguments, **keywords):
        yield from itertools.islice(decoder(*arguments, **keywords), 1)
        raise DecoderError

    return blocks


def test_the_second_decoder_takes_over_at_the_very_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(libsndfile, "BLOCK_SAMPLES", 12_345)
    monkeypatch.setattr(libsndfile, "blocks", gives_up_after_a_block(libsndfile.blocks))
    path = formats.FORMATS["wav_float"](tmp_path, SOURCE, RATE)
    np.testing.assert_array_equal(decode.read(path, RATE, pytest.fail), SOURCE)


def test_two_decoders_that_stop_early_do_not_pass_for_a_short_file(tmp_path, monkeypatch):
    for module in (libsndfile, ffmpeg):
        monkeypatch.setattr(module, "BLOCK_SAMPLES", 12_345)
        monkeypatch.setattr(module, "blocks", gives_up_after_a_block(module.blocks))
    warnings = []
    samples = decode.read(formats.FORMATS["wav_float"](tmp_path, SOURCE, RATE), RATE, warnings.append)
    assert 12_345 <= len(samples) < len(SOURCE)
    assert len(warnings) == 1


def test_errors_that_are_kept_hold_no_descriptors(tmp_path):
    path = tmp_path / "nan.wav"
    path.write_bytes(formats.sndfile(np.array([np.nan]), RATE, subtype="FLOAT"))
    before, kept = len(os.listdir("/dev/fd")), []
    for _ in range(5):
        with pytest.raises(AudioError) as caught:
            decode.read(path, RATE, pytest.fail)
        kept.append(caught)
    assert len(os.listdir("/dev/fd")) <= before


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        # Most of what can mislead a reader lies in the header.
        at, size = rng.integers(min(len(data), rng.choice([64, 600, len(data)])) + 1), rng.choice([1, 1, 4, 300])
        replacements = (rng.bytes(size), bytes(size), b"\xff" * size, b"", rng.bytes(2 * size))
        data[at : at + size] = replacements[rng.integers(len(replacements))]
    return data[: rng.integers(len(data) + 1)] if rng.random() < 0.2 else data


@pytest.mark.parametrize("kind", formats.FORMATS)
def test_a_mutated_file_ends_in_samples_or_an_audio_error(kind, tmp_path, capfd):
    path = formats.FORMATS[kind](tmp_path, SOURCE[: RATE // 2], RATE)
    data, rng = path.read_bytes(), np.random.default_rng(zlib.crc32(kind.encode()))
    for _ in range(8):
        path.write_bytes(mutate(data, rng))
        warnings = []
        try:
            outcome = all(np.isfinite(chunk).all() for chunk in decode.stream(path, RATE, warnings.append))
        except AudioError as error:
            outcome = str(error).startswith(str(path))
        assert outcome
        assert len(warnings) <= 1
        assert isinstance(tags.read_tags(path), tags.Tags)
    assert capfd.readouterr() == ("", "")
