"""Ordinary files of every kind, and the names that they come under."""

import os
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from afp_jax.audio.decoding import ogg
from afp_jax.audio.inputs import decode
from tests.audio import formats

RATE = 8_000
WIDEBAND = formats.chirps(2.1, 2 * RATE)
SOURCE = WIDEBAND[::2]


@pytest.mark.parametrize("kind", formats.FORMATS)
def test_every_kind_of_file_decodes_to_its_source_on_time(kind, tmp_path, capfd):
    path = formats.FORMATS[kind](tmp_path, WIDEBAND, 2 * RATE)
    warnings = []
    samples = decode.read(path, RATE, warnings.append)

    assert (samples.dtype, samples.ndim) == (np.float32, 1)
    assert len(samples) / RATE == pytest.approx(2.1, abs=0.1)
    for start_seconds in (0.2, 1.5):
        lag_seconds, likeness = formats.locate(samples, SOURCE, RATE, start_seconds)
        assert abs(lag_seconds) < 0.003
        assert likeness > 0.9
    assert len(warnings) == (kind in formats.DAMAGED)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name",
    ["a b.mp3", "100%d.mp3", "http:x.mp3", "concat:a|b", "pipe:0", "-", "#1?*.mp3", "歌.mp3", os.fsdecode(b"\xe9.mp3")],
)
@pytest.mark.parametrize("kind", ["wav_16_bit", "m4a_alac"])
def test_a_name_is_only_a_name(name, kind, tmp_path, monkeypatch):
    formats.FORMATS[kind](tmp_path, SOURCE, RATE).rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    np.testing.assert_allclose(decode.read(Path(name), RATE, pytest.fail), SOURCE, atol=1e-4)


@pytest.mark.parametrize("tail", [bytes(3000), formats.id3v1(b"Song", b"Band")], ids=["zeros", "id3v1"])
@pytest.mark.parametrize("kind", ["mp3", "mp3_no_gapless_header", "aac_adts", "flac", "vorbis", "wav_16_bit"])
def test_padding_or_a_tag_at_the_end_is_not_damage(kind, tail, tmp_path):
    path = formats.FORMATS[kind](tmp_path, SOURCE, RATE)
    path.write_bytes(path.read_bytes() + tail)
    assert len(decode.read(path, RATE, pytest.fail)) / RATE == pytest.approx(2.1, abs=0.1)


@pytest.mark.parametrize("kind", ["mp3", "mp3_cover_art", "aac_adts", "vorbis", "opus", "video_ts"])
def test_files_joined_end_to_end_are_read_to_the_end(kind, tmp_path):
    path = formats.FORMATS[kind](tmp_path, SOURCE, RATE)
    path.write_bytes(path.read_bytes() * 3)
    assert len(decode.read(path, RATE, lambda _: None)) / RATE == pytest.approx(6.3, abs=0.3)


def test_a_wav_header_that_was_never_brought_up_to_date_hides_nothing(tmp_path):
    path = tmp_path / "recorder.wav"
    path.write_bytes(formats.sndfile(SOURCE[:1000], RATE)[:44] + formats.sndfile(SOURCE, RATE)[44:])
    np.testing.assert_allclose(decode.read(path, RATE, pytest.fail), SOURCE, atol=1e-4)


def test_an_ogg_file_that_overstates_its_length_by_less_than_a_block_is_whole(tmp_path):
    data = bytearray(formats.sndfile(SOURCE, RATE, "OGG"))
    last_page = data.rindex(b"OggS")
    struct.pack_into("<q", data, last_page + 6, len(SOURCE) + 1000)
    struct.pack_into("<I", data, last_page + 22, ogg._checksum(data[last_page:]))
    (tmp_path / "a.ogg").write_bytes(data)
    assert len(SOURCE) <= len(decode.read(tmp_path / "a.ogg", RATE, pytest.fail)) < len(SOURCE) + 1000


def test_a_large_chunk_after_the_data_is_not_sound(tmp_path):
    path = tmp_path / "cover.wav"
    path.write_bytes(formats.sndfile(SOURCE, RATE) + b"id3 " + (50_000).to_bytes(4, "little") + bytes(50_000))
    assert len(decode.read(path, RATE, pytest.fail)) == len(SOURCE)


@pytest.mark.parametrize("container", ["WAV", "CAF"])
def test_memory_does_not_grow_with_length(container, tmp_path):
    path, minutes = tmp_path / "long", 20
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16", format=container) as sound:
        for _ in range(minutes):
            sound.write(np.ones((60 * RATE, 2), np.int16))
    next(decode.stream(path, RATE, pytest.fail))  # Imports do not count.
    tracemalloc.start()
    try:
        frames = sum(len(chunk) for chunk in decode.stream(path, RATE, pytest.fail))
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert frames == minutes * 60 * RATE
    assert peak_bytes < 4 * frames / 2


def test_a_wav_file_is_read_without_loading_ffmpeg(tmp_path):
    path = formats.FORMATS["wav_16_bit"](tmp_path, SOURCE, RATE)
    script = (
        "import sys; from afp_jax.audio.inputs import arrays, decode, files, tags;"
        "decode.read(sys.argv[1], 8000, print); print('av' in sys.modules)"
    )
    root = Path(decode.__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", script, path], cwd=root, text=True) == "False\n"
