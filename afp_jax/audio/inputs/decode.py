"""A file to mono samples: picks the decoder by content, and lets the other take over where the first gives up."""

import contextlib
import dataclasses
import functools
import os
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from afp_jax.audio.decoding import chunks, libsndfile, mono, ogg, signatures
from afp_jax.audio.decoding.blocks import Block, DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.opening import naming, open_regular, printable, read_at
from afp_jax.audio.decoding.views import after_tags
from afp_jax.audio.inputs.streams import DEFAULT, Choice, split
from afp_jax.errors import AudioError

DAMAGED = "is damaged or cut short"

_Decoder = Callable[[BinaryIO], Iterator[Block]]


def stream(path: Path, rate: int, warn: Callable[[str], None], choice: Choice = DEFAULT) -> Iterator[np.ndarray]:
    """Decodes a file into mono float32 chunks at `rate`.

    A damaged file yields what decodes, and `warn` is called after the last chunk. An `AudioError` can come after some
    chunks, as when a NaN lies late in the file.
    """
    # Closed here, or a caller that keeps its errors would keep a descriptor open with each.
    with naming(printable(path)), open_regular(path) as file:
        yield from stream_open(file, printable(path), rate, warn, choice)


def stream_open(
    file: BinaryIO, name: str, rate: int, warn: Callable[[str], None], choice: Choice = DEFAULT
) -> Iterator[np.ndarray]:
    """Decodes as `stream` does, from a regular file that is open without a buffer."""
    reading, frames = _Reading(choice.stream), 0
    with naming(name), contextlib.closing(_blocks(file, reading)) as blocks:
        for chunk in mono.to_mono(blocks, rate, channel=choice.channel):
            frames += len(chunk)
            yield chunk
        if not frames:
            raise UnusableError(_why_nothing(file))
    if reading.is_damaged:
        warn(f"{name}: {DAMAGED}, so only what decodes is used ({frames / rate:.1f} s)")
    elif reading.choice:  # Damage can make one sound track look like two.
        warn(f"{name}: {reading.choice}")


def read(path: Path, rate: int, warn: Callable[[str], None]) -> np.ndarray:
    """The chunks of `stream` in one piece."""
    return np.concatenate(list(stream(path, rate, warn)))


def excerpt(name: str, rate: int, start_seconds: float, seconds: float) -> np.ndarray:
    """Reads a part of the track of this name. It is silent where the track has not begun or has ended."""
    if not Path(name).is_absolute():
        raise AudioError(f"{name}: was added as an array")
    (path, choice), samples, at = split(name), np.zeros(round(seconds * rate), np.float32), -round(start_seconds * rate)
    for chunk in stream(Path(path), rate, lambda _: None, choice):
        part = chunk[max(0, -at) : max(0, len(samples) - at)]
        samples[max(0, at) :][: len(part)] = part
        if (at := at + len(chunk)) >= len(samples):
            break
    return samples


@dataclasses.dataclass
class _Reading:
    """The sound track that is asked for, and what the decoders have to say about the file."""

    number: int | None
    is_damaged: bool = False
    choice: str = ""

    def note_damage(self) -> None:
        self.is_damaged = True

    def note_choice(self, choice: str) -> None:
        self.choice = choice


def _blocks(file: BinaryIO, reading: _Reading) -> Generator[Block, None, None]:
    file = after_tags(file)
    head, size = read_at(file, 0, 12), file.seek(0, os.SEEK_END)
    ffmpeg: _Decoder = functools.partial(_ffmpeg, reading=reading)
    if head.startswith(b"OggS"):
        yield from _ogg_blocks(file, size, reading)
        return
    # libsndfile gets only what it reads silently: its MP3 and ALAC decoders print their complaints.
    decoders = [ffmpeg]
    if head.startswith(b".snd"):
        decoders = [libsndfile.blocks, ffmpeg]
    elif head.startswith(b"fLaC"):  # Each frame may state a rate of its own, which libsndfile ignores.
        decoders = [ffmpeg, libsndfile.blocks]
    elif head[8:] in (b"WAVE", b"AIFF", b"AIFC") and head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64", b"FORM"):
        layout = chunks.layout(file, size)
        if layout.cut_short:
            reading.note_damage()
        if layout.runs_to_end and head[8:] == b"WAVE":
            decoders = [functools.partial(_ffmpeg, reading=reading, ignore_length=True)]
        elif not layout.mpeg:
            decoders = [libsndfile.blocks, ffmpeg]
    yield from _relay(file, decoders, reading)


def _ogg_blocks(file: BinaryIO, size: int, reading: _Reading) -> Iterator[Block]:
    links = ogg.links(file, size)
    copy_bytes = 1 << 20
    for link in links:
        decoders: list[_Decoder] = [libsndfile.blocks, functools.partial(_ffmpeg, reading=reading)]
        if link.damaged:
            reading.note_damage()
        if link.damaged or link.streams > 1:
            decoders.reverse()
        if len(links) == 1:
            yield from _relay(file, decoders, reading)
            return
        with tempfile.TemporaryFile(buffering=0) as part:
            for position in range(link.start, link.end, copy_bytes):
                part.write(read_at(file, position, min(copy_bytes, link.end - position)))
            yield from _relay(part, decoders, reading)


def _ffmpeg(file: BinaryIO, reading: _Reading, ignore_length: bool = False) -> Iterator[Block]:
    from afp_jax.audio.decoding import ffmpeg  # Loading FFmpeg takes longer than decoding a WAV clip.

    return ffmpeg.blocks(file, reading.number, reading.note_damage, reading.note_choice, ignore_length=ignore_length)


def _relay(file: BinaryIO, decoders: Sequence[_Decoder], reading: _Reading) -> Iterator[Block]:
    """Each decoder starts from the beginning, and is heard from where the one before it stopped."""
    reached_seconds = 0.0
    for decoder in decoders:
        if reading.number and decoder is libsndfile.blocks:
            continue  # It knows only a file's first sound track.
        start_seconds, seconds = reached_seconds, 0.0
        try:
            for block in decoder(file):
                fresh = block.samples[max(0, round((start_seconds - seconds) * block.rate)) :]
                seconds += block.seconds
                if len(fresh):
                    reached_seconds = seconds
                    yield Block(fresh, block.rate)
        except DecoderError:
            continue
        # A decoder that gets no further than one that failed has not shown that the file ends there.
        if reached_seconds > start_seconds:
            return
    reading.note_damage()


def _why_nothing(file: BinaryIO) -> str:
    if not signatures.is_audio(read_at(file, 0, signatures.HEAD_BYTES)):
        return "is not audio in any known format"
    return "holds no samples, is too damaged to decode, or has an unknown codec"
