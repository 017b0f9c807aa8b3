"""Whatever a caller passes as sound, as mono samples at a model's rate."""

import logging
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from afp_jax.audio import arrays, decode, live
from afp_jax.audio.decoding.opening import printable, unreadable
from afp_jax.errors import AudioError

log = logging.getLogger("afp_jax")


def of_clip(clip: Any, rate: int | None, target_rate: int) -> tuple[Iterator[np.ndarray], object]:
    """The chunks of a file or an array, and what to call it."""
    if isinstance(clip, str | os.PathLike):
        path = Path(os.path.expanduser(clip))
        return decode.stream(path, target_rate, log.warning), path
    if rate is None:
        raise AudioError("the clip is an array, so its sample rate must be given as rate=")
    return iter([arrays.to_samples(clip, rate, target_rate)]), "the clip"


def of_stream(source: Any, rate: int | None, target_rate: int) -> Iterator[np.ndarray]:
    """The chunks of a file, a named pipe, an open binary stream, an array, or an iterable of arrays."""
    if isinstance(source, str | os.PathLike) and _is_pipe(path := Path(os.path.expanduser(source))):
        try:
            with open(path, "rb", buffering=0) as file:
                yield from live.stream(file, printable(path), target_rate, log.warning)
        except OSError as error:
            raise AudioError(f"{printable(path)}: {unreadable(error)}") from error
    elif isinstance(source, str | os.PathLike) or hasattr(source, "shape"):
        yield from of_clip(source, rate, target_rate)[0]
    elif hasattr(source, "read"):
        yield from live.stream(source, "the stream", target_rate, log.warning)
    elif rate is None:
        raise AudioError("the stream is of arrays, so its sample rate must be given as rate=")
    else:
        yield from arrays.stream(source, rate, target_rate)


def _is_pipe(path: Path) -> bool:
    try:
        return stat.S_ISFIFO(path.stat().st_mode)
    except (OSError, ValueError):
        return False
