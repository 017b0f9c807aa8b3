"""The chunk structure of WAV and AIFF files. Both decoders take a wrong data size without a word."""

import dataclasses
import re
from typing import BinaryIO, Literal

from afp_jax.audio.decoding.opening import read_at

_MPEG_TAGS = (0x50, 0x55)
# What programs write in place of a size when they cannot seek back: zero, or a value near 2 or 4 GiB.
_PLACEHOLDERS = (range(1), range(0x7F000000, 0x7F000010), range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32))
_CHUNK_OR_TAG = re.compile(rb"\0?([ -~]{4}|ID3|TAG)")
_MAX_CHUNKS = 1000
_MAX_PADDING_BYTES = 4096


@dataclasses.dataclass(frozen=True)
class Layout:
    mpeg: bool = False
    cut_short: bool = False
    runs_to_end: bool = False
    """The header's size is a placeholder, or stale, or has wrapped at 4 GiB."""


def layout(file: BinaryIO, size: int) -> Layout:
    order: Literal["big", "little"] = "big" if read_at(file, 0, 4) in (b"FORM", b"RIFX") else "little"
    position, mpeg, long_size = 12, False, 0
    for _ in range(_MAX_CHUNKS):
        head = read_at(file, position, 24)
        if len(head) < 8:
            break
        name, length = head[:4], int.from_bytes(head[4:8], order)
        if name == b"fmt ":
            mpeg |= int.from_bytes(head[8:10], order) in _MPEG_TAGS
        elif name == b"ds64":
            long_size = int.from_bytes(head[16:24], order)
        elif name in (b"data", b"SSND"):
            end = position + 8 + (long_size or length)
            if not long_size and any(length in placeholder for placeholder in _PLACEHOLDERS):
                return Layout(mpeg, runs_to_end=True)
            stale = size - end > _MAX_PADDING_BYTES and not _is_chunk(file, end, size, order)
            return Layout(mpeg, cut_short=end > size + 1, runs_to_end=stale)
        position += 8 + length + length % 2
    # Without a sound structure there is no telling what the codec is.
    return Layout(mpeg=True)


def _is_chunk(file: BinaryIO, position: int, size: int, order: Literal["big", "little"]) -> bool:
    head = read_at(file, position, 9)
    if not (match := _CHUNK_OR_TAG.match(head)):
        return False
    return match[1][:3] in (b"ID3", b"TAG") or int.from_bytes(head[match.end() :][:4], order) <= size - position
