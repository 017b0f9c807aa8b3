"""FFmpeg on a stream: it hands over what it has at once, and goes on after damage for as long as bytes come."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import BinaryIO

import av
import numpy as np
from av.container import InputContainer

from afp_jax.audio.decoding import ffmpeg, limits, ogg
from afp_jax.audio.decoding.blocks import Block, DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.relinking import Links

# The default probing would wait for 5 s of sound.
_OPTIONS = {"format_whitelist": ffmpeg.DEMUXERS, "protocol_whitelist": "none", "analyzeduration": "500000"}


@dataclasses.dataclass(frozen=True)
class Streaming:
    """Says how a live stream is read.

    Attributes:
      block_seconds: The sound that is handed over at a time. Less comes sooner, and costs more calls.
      warning_seconds: One warning covers this much of a bad connection.
      max_stalls: After this many errors in a row that read nothing, the demuxer is taken to be stuck.
    """

    block_seconds: float = 0.25
    warning_seconds: int = 60
    max_stalls: int = 1000


STREAMING = Streaming()


class _Reader:
    """Takes whatever has arrived. Having no `seek`, it keeps FFmpeg from trying."""

    def __init__(self, file: BinaryIO) -> None:
        self._read = getattr(file, "read1", file.read)
        self.count, self.has_ended = 0, False
        self.error: OSError | None = None

    def read(self, size: int) -> bytes:
        try:
            data = self._read(size)
        except OSError as error:
            data, self.error = b"", error
        self.count, self.has_ended = self.count + len(data), not data
        return data


def blocks(file: BinaryIO, number: int | None, warn: Callable[[str], None]) -> Iterator[Block]:
    """Decodes the sound track `number`, or else the default one."""
    reader, seconds, warned_at = _Reader(file), 0.0, -np.inf

    def note_damage() -> None:
        nonlocal warned_at
        if seconds >= warned_at + STREAMING.warning_seconds:
            warned_at = seconds
            warn(f"skipped damaged data at {seconds:.0f} s")

    links, note_choice = Links(reader.read), functools.cache(warn)
    while True:
        # A recorder cannot know the length that its WAV header states.
        options = _OPTIONS | {"ignore_length": "1"} if links.head == b"RIFF" else _OPTIONS
        # FFmpeg stops where a chain changes its codec or its rate, so it is given one link at a time.
        link = ogg.Chain(links.read, note_damage) if links.head == b"OggS" else links
        while True:
            try:
                with av.open(link, "r", container_options=options, **ffmpeg.TAG_OPTIONS) as source:
                    frames = _frames(source, ffmpeg.audio_stream(source, number, note_choice), link, note_damage)
                    for block in _gathered(frames):
                        seconds += block.seconds
                        yield block
            except (DecoderError, *ffmpeg.ERRORS):
                if seconds:
                    note_damage()
            if link is links or not link.advance():
                break
        if not links.advance():
            break
    if reader.error:
        raise reader.error
    if not seconds:
        raise UnusableError("is not audio in a format that can be streamed" if reader.count else "is empty")
    if not reader.has_ended:
        raise UnusableError(f"is too damaged to decode past {seconds:.0f} s")


@contextlib.contextmanager
def of_url(url: str, number: int | None, timeout_seconds: float) -> Iterator[tuple[Iterator[Block], bool]]:
    """Gives the blocks of a URL, and whether it is live. A playlist can make FFmpeg open other URLs, and no file."""

    def frames(source: InputContainer) -> Iterator[av.AudioFrame]:
        for packet in source.demux(ffmpeg.audio_stream(source, number, lambda note: None)):
            with contextlib.suppress(*ffmpeg.ERRORS):
                yield from packet.decode()

    allowed = {"protocol_whitelist": "http,https,tcp,tls,crypto", "format_whitelist": f"hls,{ffmpeg.DEMUXERS}"}
    try:
        with av.open(
            url, container_options=_OPTIONS | allowed, timeout=timeout_seconds, **ffmpeg.TAG_OPTIONS
        ) as source:
            yield _gathered(frames(source)), not source.duration
    except av.ExitError:
        raise UnusableError("cannot be read (timed out)") from None
    except (DecoderError, *ffmpeg.ERRORS) as error:
        raise UnusableError(f"cannot be read ({(getattr(error, 'strerror', '') or 'unknown codec').lower()})") from None


def _frames(
    source: InputContainer, stream: av.AudioStream, reader: Links | ogg.Chain, on_damage: Callable[[], None]
) -> Iterator[av.AudioFrame]:
    stalls = 0
    while stalls < STREAMING.max_stalls:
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
    batch = ffmpeg.Batch(skip_frames=0, max_seconds=STREAMING.block_seconds)
    for frame in frames:
        try:
            if not batch.has_room_for(frame):
                yield from map(_tamed, batch.restart(frame))
            batch.add(frame)
        except (DecoderError, UnusableError, *ffmpeg.ERRORS):  # Damaged bytes can decode as any kind of frame.
            batch = ffmpeg.Batch(skip_frames=0, max_seconds=STREAMING.block_seconds)
    yield from map(_tamed, batch.drain())


def _tamed(block: Block) -> Block:
    return Block(
        np.nan_to_num(block.samples).clip(-limits.LIMITS.max_amplitude, limits.LIMITS.max_amplitude), block.rate
    )
