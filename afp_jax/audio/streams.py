"""Names for the sound tracks of a file that has several, as a film with two languages does."""

import os
import re
from pathlib import Path

from afp_jax.audio.decoding.blocks import DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.opening import open_regular

MARK = "#stream="
_NAME = re.compile(rf"(.+){MARK}([0-9]{{1,6}})", re.DOTALL)


def join(path: str, stream: int | None) -> str:
    """The name of a file's sound track. The one that is read by default has the file's own name."""
    return path if stream is None else f"{path}{MARK}{stream}"


def split(name: str) -> tuple[str, int | None]:
    """The file and the sound track that a name stands for.

    >>> split(join("/films/one.mkv", 1)), split("/films/one.mkv")
    (('/films/one.mkv', 1), ('/films/one.mkv', None))
    """
    found = _NAME.fullmatch(name)
    return (found[1], int(found[2])) if found and not os.path.lexists(name) else (name, None)


def unless_default(path: Path, stream: int | None) -> int | None:
    """None if the file is read from this sound track anyway, so that one sound has one name."""
    if stream is None:
        return None
    from afp_jax.audio.decoding import ffmpeg  # Importing this module must not load FFmpeg.

    try:
        with open_regular(path) as file, ffmpeg.open_container(file) as container:
            return None if stream == ffmpeg.default_number(container) else stream
    except (OSError, UnusableError, DecoderError):
        return stream or None  # Decoding says what is wrong.
