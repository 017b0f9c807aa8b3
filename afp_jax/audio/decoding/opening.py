"""Opens a file once, and words what goes wrong in reading it."""

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.errors import AudioError


def open_regular(path: Path) -> BinaryIO:
    """Opens a file without a buffer, because the decoders move the descriptor's position behind Python's back."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise UnusableError("does not exist") from None
    if stat.S_ISDIR(status.st_mode):
        raise UnusableError("is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise UnusableError("is a pipe, socket or device, not a regular file")
    if not status.st_size:
        raise UnusableError("is empty")
    return open(path, "rb", buffering=0)


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns what goes wrong in reading into one sentence that starts with `name`."""
    try:
        yield
    except UnusableError as cause:
        raise AudioError(f"{name}: {cause}") from None
    except OSError as error:
        raise AudioError(f"{name}: {unreadable(error)}") from error


def read_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def printable(path: Path) -> str:
    """The name as one line that any UTF-8 stream accepts, with stray bytes and control characters escaped."""
    name = os.fsencode(path).decode("utf-8", "backslashreplace")
    return "".join(char if char >= " " else repr(char)[1:-1] for char in name)


def unreadable(error: OSError) -> str:
    """Words a system's error so that it can follow a file's name."""
    return f"cannot be read ({(error.strerror or str(error)).lower()})"
