"""Decodes a stream that cannot be rewound and may never end: a pipe from a station or a microphone."""

import queue
import threading
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from afp_jax.audio.decoding import mono
from afp_jax.audio.decoding.blocks import Block
from afp_jax.audio.decoding.opening import naming

QUEUED_BLOCKS = 240  # About a minute, so that a recorder does not overrun while the model loads.


def stream(
    file: BinaryIO, name: str, rate: int, warn: Callable[[str], None], number: int | None = None
) -> Iterator[np.ndarray]:
    """Mono float32 chunks at `rate`, of the sound track `number` or else the default one."""
    with naming(name):
        yield from mono.to_mono(_blocks(file, number, lambda note: warn(f"{name}: {note}")), rate, is_endless=True)


def _blocks(file: BinaryIO, number: int | None, warn: Callable[[str], None]) -> Iterator[Block]:
    """A thread reads them, since Ctrl-C cannot interrupt a read inside FFmpeg."""
    from afp_jax.audio.decoding import ffmpeg_live

    blocks: queue.Queue[Block | Exception | None] = queue.Queue(QUEUED_BLOCKS)
    is_abandoned = threading.Event()

    def read() -> None:
        try:
            for block in ffmpeg_live.blocks(file, number, warn):
                if is_abandoned.is_set():
                    return
                blocks.put(block)
            blocks.put(None)
        except Exception as error:
            blocks.put(error)

    threading.Thread(target=read, daemon=True).start()
    try:
        while (block := blocks.get()) is not None:
            if isinstance(block, Exception):
                raise block
            yield block
    finally:
        is_abandoned.set()
        while not blocks.empty():
            blocks.get()
