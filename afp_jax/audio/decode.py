"""A file to mono samples: picks the decoder by content, and lets the other take over where the first gives up."""

import contextlib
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
from afp_jax.audio.decoding.opening import open_regular, printable, read_at, unreadable
from afp_jax.errors import AudioError

_Decoder = Callable[[BinaryIO], Iterator[Block]]
_COPY_BYTES = 1 << 20


def stream(path: Path, rate: int, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
    """Mono float32 chunks at `rate`, in bounded memory.

    A damaged file yields what decodes, and `warn` is called once after the last chunk. An `AudioError` can come
    after some chunks, as when a NaN lies late in the file.
    """
    damage = _Damage()
    frames = 0
    try:
        # Closed here, or a caller that keeps its errors would keep a descriptor open with each.
        with open_regular(path) as file, contextlib.closing(_blocks(file, damage)) as blocks:
            for chunk in mono.to_mono(blocks, rate):
                frames += len(chunk)
                yield chunk
            if not frames:
                raise UnusableError(_why_nothing(file))
    except UnusableError as cause:
        raise AudioError(f"{printable(path)}: {cause}") from None
    except OSError as error:
        raise AudioError(f"{printable(path)}: {unreadable(error)}") from error
    if damage.found:
        warn(f"{printable(path)}: is damaged or cut short, so only what decodes is used ({frames / rate:.1f} s)")


def read(path: Path, rate: int, warn: Callable[[str], None]) -> np.ndarray:
    """The chunks of `stream` in one piece."""
    return np.concatenate(list(stream(path, rate, warn)))


class _Damage:
    found = False

    def note(self) -> None:
        self.found = True


def _blocks(file: BinaryIO, damage: _Damage) -> Generator[Block, None, None]:
    head, size = read_at(file, 0, 12), os.fstat(file.fileno()).st_size
    ffmpeg: _Decoder = functools.partial(_ffmpeg, damage=damage)
    if head.startswith(b"OggS"):
        yield from _ogg_blocks(file, size, damage)
        return
    # libsndfile gets only what it reads silently: its MP3 and ALAC decoders print their complaints.
    decoders = [ffmpeg]
    if head.startswith((b"fLaC", b".snd")):
        decoders = [libsndfile.blocks, ffmpeg]
    elif head[8:] in (b"WAVE", b"AIFF", b"AIFC") and head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64", b"FORM"):
        layout = chunks.layout(file, size)
        if layout.cut_short:
            damage.note()
        if layout.runs_to_end and head[8:] == b"WAVE":
            decoders = [functools.partial(_ffmpeg, damage=damage, ignore_length=True)]
        elif not layout.mpeg:
            decoders = [libsndfile.blocks, ffmpeg]
    yield from _relay(file, decoders, damage)


def _ogg_blocks(file: BinaryIO, size: int, damage: _Damage) -> Iterator[Block]:
    links = ogg.links(file, size)
    for link in links:
        decoders: list[_Decoder] = [libsndfile.blocks, functools.partial(_ffmpeg, damage=damage)]
        if link.damaged:
            damage.note()
        if link.damaged or link.streams > 1:
            decoders.reverse()
        if len(links) == 1:
            yield from _relay(file, decoders, damage)
            return
        with tempfile.TemporaryFile(buffering=0) as part:
            for position in range(link.start, link.end, _COPY_BYTES):
                part.write(read_at(file, position, min(_COPY_BYTES, link.end - position)))
            yield from _relay(part, decoders, damage)


def _ffmpeg(file: BinaryIO, damage: _Damage, ignore_length: bool = False) -> Iterator[Block]:
    from afp_jax.audio.decoding import ffmpeg  # Loading FFmpeg takes longer than decoding a WAV clip.

    return ffmpeg.blocks(file, damage.note, ignore_length=ignore_length)


def _relay(file: BinaryIO, decoders: Sequence[_Decoder], damage: _Damage) -> Iterator[Block]:
    """Each decoder starts from the beginning, and is heard from where the one before it stopped."""
    reached_seconds = 0.0
    for decoder in decoders:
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
    damage.note()


def _why_nothing(file: BinaryIO) -> str:
    if not signatures.is_audio(read_at(file, 0, signatures.HEAD_BYTES)):
        return "is not audio in any known format"
    return "holds no samples, is too damaged to decode, or has an unknown codec"
