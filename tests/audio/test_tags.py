import os
import unicodedata

import pytest

from afp_jax.audio.decoding import ffmpeg
from afp_jax.audio.decoding.blocks import DecoderError
from afp_jax.audio.inputs.tags import Tags, read_tags
from tests.audio import formats

RATE = 16_000
SOUND = formats.chirps(0.5, RATE)
MP3 = formats.bare_mp3(SOUND, RATE)
FIELDS = {"title": "Песня №1", "artist": "Björk"}


@pytest.fixture
def tags_of(tmp_path):
    def read(data):
        path = tmp_path / os.fsdecode(b"caf\xe9")
        path.write_bytes(data)
        return read_tags(path)

    return read


@pytest.mark.parametrize(
    ("container", "codec"),
    [
        ("mp3", "libmp3lame"),
        ("flac", "flac"),
        ("ogg", "libopus"),
        ("ipod", "aac"),
        ("wav", "pcm_s16le"),
        ("asf", "wmav2"),
        ("webm", "libopus"),
    ],
)
def test_tags_come_back_as_ffmpeg_wrote_them(container, codec, tags_of):
    assert tags_of(formats.pyav(SOUND, RATE, container, codec, bit_rate=32_000, tags=FIELDS)) == Tags(**FIELDS)


@pytest.mark.parametrize("container", ["OGG", "FLAC", "WAV", "AIFF"])
def test_tags_come_back_as_libsndfile_wrote_them(container, tags_of):
    assert tags_of(formats.sndfile(SOUND, RATE, container, **FIELDS)) == Tags(**FIELDS)


@pytest.mark.parametrize(
    "body",
    [
        b"\0" + "Café\u2019s".encode("cp1252"),
        b"\0" + "Café\u2019s".encode(),
        b"\1" + "Café\u2019s".encode("utf-16"),
        b"\3" + "Café\u2019s".encode("cp1252"),
    ],
)
def test_id3v2_text_is_read_even_under_the_wrong_label(body, tags_of):
    assert tags_of(formats.id3v2(TIT2=body) + MP3) == Tags(title="Café\u2019s")


def test_id3v1_is_read_as_western_text(tags_of):
    assert tags_of(MP3 + formats.id3v1(b"Caf\xe9   ", b"Bj\xf6rk")) == Tags("Café", "Björk")


@pytest.mark.parametrize("body", [b"\1\xff\xfea\0\0\xd8b\0", b"\3a\xed\xa0\x80", b"\3a\x1b[2J\n\x9b\x81b"])
def test_broken_text_comes_out_without_surrogates_or_control_codes(body, tags_of):
    title = tags_of(formats.id3v2(TIT2=body) + MP3).title
    assert not {unicodedata.category(char) for char in title} & {"Cc", "Cs"}


def test_an_ogg_file_that_ffmpeg_refuses_keeps_its_tags(tags_of, monkeypatch):
    def refuse(*_, **__):
        raise DecoderError

    monkeypatch.setattr(ffmpeg, "open_container", refuse)
    assert tags_of(formats.sndfile(SOUND, RATE, "OGG", **FIELDS)) == Tags(**FIELDS)


def test_a_file_without_tags_or_sound_has_none(tags_of, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    assert tags_of(MP3) == tags_of(b"") == tags_of(b"text") == Tags()
    assert read_tags(tmp_path) == read_tags(tmp_path / "missing") == read_tags(tmp_path / "fifo") == Tags()
