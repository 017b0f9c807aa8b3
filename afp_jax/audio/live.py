"""Decodes a stream that cannot be rewound and may never end: a pipe from a station or a microphone."""

import queue
import threading
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from afp_jax.audio.decoding import mono
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.opening import unreadable
from afp_jax.errors import AudioError

QUEUED_CHUNKS = 240  # About a minute, so that a recorder does not overrun while the model loads.


def stream(file: BinaryIO, name: str, rate: int, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    """Mono float32 chunks at `rate`. A thread reads, since Ctrl-C cannot interrupt a read inside FFmpeg."""
    chunks: queue.Queue[np.ndarray | Exception | None] = queue.Queue(QUEUED_CHUNKS)
    is_abandoned = threading.Event()

    def read() -> None:
        try:
            for chunk in _decode(file, name, rate, warn):
                if is_abandoned.is_set():
                    return
                chunks.put(chunk)
            chunks.put(None)
        except Exception as error:
            chunks.put(error)

    threading.Thread(target=read, daemon=True).start()
    try:
        while (chunk := chunks.get()) is not None:
            if isinstance(chunk, Exception):
                raise chunk
            yield chunk
    finally:
        is_abandoned.set()
        while not chunks.empty():
            chunks.get()


def _decode(file: BinaryIO, name: str, rate: int, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    from afp_jax.audio.decoding import ffmpeg_live

    def on_damage(seconds: float) -> None:
        warn(f"{name}: skipped damaged data at {seconds:.0f} s")

    try:
        yield from mono.to_mono(ffmpeg_live.blocks(file, on_damage), rate, is_endless=True)
    except UnusableError as cause:
        raise AudioError(f"{name}: {cause}") from None
    except OSError as error:
        raise AudioError(f"{name}: {unreadable(error)}") from error
