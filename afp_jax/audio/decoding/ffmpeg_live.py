"""FFmpeg on a stream: it hands over what it has at once, and goes on after damage for as long as bytes come."""

import functools
from collections.abc import Callable, Iterator
from typing import BinaryIO

import av
import numpy as np
from av.container import InputContainer

from afp_jax.audio.decoding import ffmpeg, limits, ogg
from afp_jax.audio.decoding.blocks import Block, DecoderError
from afp_jax.audio.decoding.limits import UnusableError

BLOCK_SECONDS = 0.25
WARNING_SECONDS = 60  # One warning covers this much of a bad connection.
MAX_STALLS = 1000  # Errors in a row that read nothing, after which the demuxer is taken to be stuck.
# The default probing would wait for 5 s of sound.
_OPTIONS = {"format_whitelist": ffmpeg.DEMUXERS, "protocol_whitelist": "none", "analyzeduration": "500000"}


class _Reader:
    """Takes whatever has arrived. Having no `seek`, it keeps FFmpeg from trying."""

    def __init__(self, file: BinaryIO) -> None:
        self._read = getattr(file, "read1", file.read)
        self.count, self.has_ended = 0, False
        self.error: OSError | None = None
        self.head = b""
        while len(self.head) < 4 and not self.has_ended:
            self.head += self._next(4 - len(self.head))

    def read(self, size: int) -> bytes:
        head, self.head = self.head, b""
        return head or self._next(size)

    def _next(self, size: int) -> bytes:
        try:
            data = self._read(size)
        except OSError as error:
            data, self.error = b"", error
        self.count, self.has_ended = self.count + len(data), not data
        return data


def blocks(file: BinaryIO, number: int | None, warn: Callable[[str], None]) -> Iterator[Block]:
    """Of the sound track `number`, or else the default one."""
    reader, seconds, warned_at = _Reader(file), 0.0, -np.inf

    def note_damage() -> None:
        nonlocal warned_at
        if seconds >= warned_at + WARNING_SECONDS:
            warned_at = seconds
            warn(f"skipped damaged data at {seconds:.0f} s")

    # A recorder cannot know the length that its WAV header states.
    options = _OPTIONS | {"ignore_length": "1"} if reader.head == b"RIFF" else _OPTIONS
    # FFmpeg stops where a chain changes its codec or its rate, so it is given one link at a time.
    chain, note_choice = ogg.Chain(reader.read, note_damage) if reader.head == b"OggS" else None, functools.cache(warn)
    while True:
        try:
            with av.open(chain or reader, "r", container_options=options, **ffmpeg.TAG_OPTIONS) as source:
                frames = _frames(source, ffmpeg.audio_stream(source, number, note_choice), chain or reader, note_damage)
                for block in _gathered(frames):
                    seconds += block.seconds
                    yield block
        except (DecoderError, *ffmpeg.ERRORS):
            if chain and seconds:
                note_damage()
        if not (chain and chain.advance()):
            break
    if reader.error:
        raise reader.error
    if not seconds:
        raise UnusableError("is not audio in a format that can be streamed" if reader.count else "is empty")
    if not reader.has_ended:
        raise UnusableError(f"is too damaged to decode past {seconds:.0f} s")


def _frames(
    source: InputContainer, stream: av.AudioStream, reader: _Reader | ogg.Chain, on_damage: Callable[[], None]
) -> Iterator[av.AudioFrame]:
    stalls = 0
    while stalls < MAX_STALLS:
        before = reader.count
        try:
            for packet in source.demux(stream):
                try:
                    if packet.size:  # The empty one at the end would close the decoder for good.
                        yield from packet.decode()
                except ffmpeg.ERRORS:
                    on_damage()
            if reader.has_ended:
                return
        except ffmpeg.ERRORS:
            pass
        on_damage()
        stalls = stalls + 1 if reader.count == before else 0


def _gathered(frames: Iterator[av.AudioFrame]) -> Iterator[Block]:
    batch = ffmpeg.Batch(skip_frames=0, max_seconds=BLOCK_SECONDS)
    for frame in frames:
        try:
            if not batch.has_room_for(frame):
                yield from map(_tamed, batch.restart(frame))
            batch.add(frame)
        except (DecoderError, UnusableError, *ffmpeg.ERRORS):  # Damaged bytes can decode as any kind of frame.
            batch = ffmpeg.Batch(skip_frames=0, max_seconds=BLOCK_SECONDS)
    yield from map(_tamed, batch.drain())


def _tamed(block: Block) -> Block:
    return Block(np.nan_to_num(block.samples).clip(-limits.MAX_AMPLITUDE, limits.MAX_AMPLITUDE), block.rate)
