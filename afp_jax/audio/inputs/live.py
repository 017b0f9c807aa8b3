"""Decodes a stream that cannot be rewound and may never end: a pipe from a station or a microphone."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

import numpy as np

from afp_jax.audio.decoding import mono
from afp_jax.audio.decoding.blocks import Block
from afp_jax.audio.decoding.opening import naming
from afp_jax.audio.inputs.streams import DEFAULT, Choice
from afp_jax.machine import reading_ahead


def stream(
    file: BinaryIO,
    name: str,
    rate: int,
    warn: Callable[[str], None],
    choice: Choice = DEFAULT,
    stop: threading.Event | None = None,
) -> Iterator[np.ndarray]:
    """Decodes a stream into mono float32 chunks at `rate`."""
    from afp_jax.audio.decoding import ffmpeg_live

    blocks = ffmpeg_live.blocks(file, choice.stream, lambda note: warn(f"{name}: {note}"))
    yield from chunks(blocks, name, rate, choice.channel, stop)


def chunks(
    source: Iterable[Block], name: str, rate: int, channel: int | None, stop: threading.Event | None
) -> Iterator[np.ndarray]:
    """Mixes down blocks that may be slow to come. It ends when told to `stop`, even while it waits."""
    with naming(name):
        yield from mono.to_mono(_on_a_thread(source, stop), rate, is_endless=True, channel=channel)


def _on_a_thread(source: Iterable[Block], stop: threading.Event | None) -> Iterator[Block]:
    """A thread reads the blocks, since nothing can interrupt a read inside FFmpeg."""
    queued_blocks = 240  # This is about a minute, so that a recorder does not overrun while the model loads.
    with contextlib.closing(reading_ahead.batches(lambda _: source, queued_blocks, 0.1, stop)) as batches:
        for batch in batches:
            # A reader that has fallen behind gets all that waits as one block, which is quicker to work through.
            yield from _joined(batch)


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    for (rate, _), run in itertools.groupby(blocks, lambda block: (block.rate, block.samples.shape[1])):
        yield Block(np.concatenate([block.samples for block in run]), rate)
