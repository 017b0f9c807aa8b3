"""The title, the artist and the fields that a file gives itself."""

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from afp_jax.audio.decoding import libsndfile
from afp_jax.audio.decoding.blocks import DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.opening import open_regular, read_at
from afp_jax.audio.decoding.views import after_tags

# Each field has the names that FFmpeg gives its tag in one format or another.
FIELDS = {"album": ("album",), "isrc": ("isrc", "tsrc", "trc", "wm/isrc")}
# Windows-1252 is Latin-1 with punctuation and a few letters in place of the upper control codes.
_WINDOWS_1252 = {code: bytes([code]).decode("cp1252", "replace") for code in range(0x80, 0xA0)}


@dataclasses.dataclass(frozen=True)
class Tags:
    """A file's title, its artist and those of the `FIELDS` that it has."""

    title: str | None = None
    artist: str | None = None
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict)


def read_tags(path: Path) -> Tags:
    """Never raises: a file that cannot be read has no tags."""
    try:
        with open_regular(path) as file:
            fields = _fields(file)
    except (OSError, UnusableError, DecoderError):
        return Tags()

    def first(*keys: str) -> str | None:
        return next(filter(None, (_clean(fields.get(key, "")) for key in keys)), None)

    own = {name: value for name, keys in FIELDS.items() if (value := first(*keys))}
    return Tags(first("title"), first("artist", "author", "album_artist"), own)


def _fields(file: BinaryIO) -> dict[str, str]:
    from afp_jax.audio.decoding import ffmpeg  # Importing this module must not load FFmpeg.

    try:
        # Tags lie in the headers, so FFmpeg need not decode ahead to learn about the streams.
        kind, options = None, {"probesize": "32"}
        if (sound := after_tags(file)) is not file:
            with ffmpeg.open_container(sound, **options) as container:
                kind = container.format.name.partition(",")[0]
        with ffmpeg.open_container(file, kind, **options) as container:
            # Ogg keeps tags with the stream. Elsewhere a stream's title is a label such as "Stereo".
            owner = container.streams.audio[:1] if container.format.name == "ogg" else [container]
            return {key.lower(): value for each in owner for key, value in each.metadata.items()}
    except DecoderError:
        if read_at(file, 0, 4) not in (b"OggS", b"fLaC"):
            raise
    with libsndfile.open_sound(file) as sound:
        return {"title": sound.title, "artist": sound.artist, "album": sound.album}


def _clean(text: str) -> str | None:
    """Bytes that are not UTF-8 are read as Windows-1252, and UTF-8 that was labelled Latin-1 is restored."""
    try:
        text.encode()
    except UnicodeEncodeError:
        text = text.encode("utf-8", "surrogateescape").decode("latin-1")
    else:
        with contextlib.suppress(UnicodeError):
            text = text.encode("latin-1").decode()
    max_characters = 1000
    # Control codes in a title would act on the terminal that shows it.
    text = "".join(" " if char < " " or char == "\x7f" else char for char in text[:max_characters])
    return text.translate(_WINDOWS_1252).strip(" \ufeff") or None
