"""Whatever a caller passes as sound, as mono samples at a model's rate."""

import io
import logging
import os
import stat
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from afp_jax.audio.decoding.opening import printable, unreadable
from afp_jax.audio.inputs import arrays, decode, live
from afp_jax.audio.inputs.streams import DEFAULT, Choice
from afp_jax.errors import AudioError, TooLongError

log = logging.getLogger("afp_jax")

# This limits a clip that comes as bytes or from an open file. It is held whole, since some formats are read from their
# end.
MAX_CLIP_BYTES = 256 << 20


class NamedBytes(io.BytesIO):
    """The contents of a file, with what errors are to call it."""

    def __init__(self, data: bytes, name: str) -> None:
        super().__init__(data)
        self.name = name


def of_clip(
    clip: Any, rate: int | None, target_rate: int, choice: Choice = DEFAULT
) -> tuple[Iterator[np.ndarray], object]:
    """The chunks of a file, a file's bytes, an open binary file or an array, and what to call it."""
    if isinstance(clip, str | os.PathLike):
        path = Path(os.path.expanduser(clip))
        return decode.stream(path, target_rate, log.warning, choice), path
    # With a rate, a buffer is an array of samples.
    is_data = isinstance(clip, bytes) or (rate is None and isinstance(clip, bytearray | memoryview))
    if is_data or hasattr(clip, "read"):
        given = getattr(clip, "name", None)
        name = printable(Path(given)) if isinstance(given, str) else "the clip"
        data = _within_limit(clip, name) if is_data else read_whole(clip, name)
        return _decoded(data, name, target_rate, choice), name
    if rate is None:
        raise AudioError("the clip is an array, so its sample rate must be given as rate=")
    if choice.stream:
        raise AudioError(f"the clip is an array, so it has no stream {choice.stream}")
    return iter([arrays.to_samples(clip, rate, target_rate, choice.channel)]), "the clip"


def of_stream(
    source: Any, rate: int | None, target_rate: int, choice: Choice = DEFAULT, stop: threading.Event | None = None
) -> Iterator[np.ndarray]:
    """The chunks of a file, a named pipe, an open binary stream, an array, or an iterable of arrays."""
    if isinstance(source, str | os.PathLike) and _is_pipe(path := Path(os.path.expanduser(source))):
        try:
            with open(path, "rb", buffering=0) as file:
                yield from live.stream(file, printable(path), target_rate, log.warning, choice, stop)
        except OSError as error:
            raise AudioError(f"{printable(path)}: {unreadable(error)}") from error
    elif isinstance(source, str | os.PathLike | bytes) or hasattr(source, "shape"):
        yield from of_clip(source, rate, target_rate, choice)[0]
    elif hasattr(source, "read"):
        yield from live.stream(source, "the stream", target_rate, log.warning, choice, stop)
    elif rate is None:
        raise AudioError("the stream is of arrays, so its sample rate must be given as rate=")
    elif choice.stream:
        raise AudioError(f"the stream is of arrays, so it has no sound track {choice.stream}")
    else:
        yield from arrays.stream(source, rate, target_rate, choice.channel)


def is_piped(source: object) -> bool:
    """Says whether a source is an open binary stream or a named pipe, whose bytes may be slow to come."""
    return (
        _is_pipe(Path(os.path.expanduser(source))) if isinstance(source, str | os.PathLike) else hasattr(source, "read")
    )


def at_most(seconds: float, chunks: Iterator[np.ndarray], rate: int, name: object) -> Iterator[np.ndarray]:
    """Passes the chunks on, and stops decoding with a `TooLongError` as soon as they hold more than `seconds`."""
    length = 0
    for chunk in chunks:
        if (length := length + len(chunk)) > seconds * rate + 1:  # Resampling may round the length up.
            raise TooLongError(f"{name}: is longer than the limit of {seconds:g} s")
        yield chunk


def first(seconds: float, chunks: Iterator[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    """Passes on the first `seconds` of the chunks, and decodes no more."""
    left = seconds * rate
    for chunk in chunks:
        yield chunk[: int(min(left, len(chunk)))]
        if (left := left - len(chunk)) <= 0:
            return


def read_whole(file: BinaryIO, name: str) -> bytes:
    """What is left of an open file. Reading stops as soon as that is known to be over the limit."""
    piece: object
    read_bytes = 1 << 20
    try:
        if getattr(file, "seekable", bool)():
            position, end = file.tell(), file.seek(0, os.SEEK_END)
            file.seek(position)
            _check_size(end - position, name)
        pieces, size = [], 0
        while isinstance(piece := file.read(read_bytes), bytes) and piece:
            pieces.append(piece)
            _check_size(size := size + len(piece), name)
    except OSError as error:
        raise AudioError(f"{name}: {unreadable(error)}") from error
    except UnicodeError:
        piece = None
    except ValueError as error:
        raise AudioError(f"{name}: cannot be read ({str(error).lower().rstrip('.')})") from error
    if not isinstance(piece, bytes):
        raise AudioError(f"{name}: does not give bytes, so it must be opened with the mode 'rb'")
    return b"".join(pieces)


def _within_limit(data: bytes, name: str) -> bytes:
    _check_size(memoryview(data).nbytes, name)
    return bytes(data)


def _check_size(size: int, name: str) -> None:
    if size > MAX_CLIP_BYTES:
        raise AudioError(
            f"{name}: is over the limit of {MAX_CLIP_BYTES >> 20} MiB for a clip that is not given by its path"
        )


def _decoded(data: bytes, name: str, rate: int, choice: Choice) -> Iterator[np.ndarray]:
    if not data:
        raise AudioError(f"{name}: is empty")
    try:
        with tempfile.TemporaryFile(buffering=0) as file:
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
            yield from decode.stream_open(file, name, rate, log.warning, choice)
    except OSError as error:
        raise AudioError(f"{name}: cannot be copied to {tempfile.gettempdir()}: {error.strerror or error}") from error


def _is_pipe(path: Path) -> bool:
    try:
        return stat.S_ISFIFO(path.stat().st_mode)
    except (OSError, ValueError):
        return False
