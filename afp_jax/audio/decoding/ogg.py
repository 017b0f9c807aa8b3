"""The page structure of an Ogg file.

libsndfile ends quietly after the first of several chained streams and closes up the time of damaged pages, and FFmpeg
stops where a chain changes its rate. So the pages are checked first, and each link of a chain is decoded by itself.
"""

import dataclasses
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from afp_jax.audio.decoding.opening import read_at

_HEADER = struct.Struct("<4sxB8xIIIB")
_MAX_PAGE_BYTES = _HEADER.size + 255 + 255 * 255
_READ_BYTES = 1 << 20
_FIRST_PAGE = 2
_LAST_PAGE = 4
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclasses.dataclass(frozen=True)
class Link:
    """A range of bytes that is an Ogg file in itself."""

    start: int
    end: int
    streams: int
    damaged: bool


class _Page(NamedTuple):
    start: int
    end: int
    first: bool
    last: bool
    serial: int
    number: int


def links(file: BinaryIO, size: int) -> list[Link]:
    found = []
    start = end = 0
    next_number: dict[int, int] = {}
    damaged = in_body = closed = False
    for page in _valid_pages(file, size):
        damaged |= page.start != end
        if page.first and in_body:
            found.append(Link(start, page.start, len(next_number), damaged))
            start, next_number, damaged = page.start, {}, False
        damaged |= page.number != next_number.get(page.serial, page.number)
        next_number[page.serial] = page.number + 1
        in_body, closed, end = not page.first, page.last, page.end
    # Many whole files do not mark their last page. After one that is marked, a tag or padding is no loss.
    damaged |= end < size and not closed
    return [*found, Link(start, size, len(next_number), damaged)]


def _valid_pages(file: BinaryIO, size: int) -> Iterator[_Page]:
    base = 0
    while base < size:
        # The overlap holds the rest of any page that starts within the first `_READ_BYTES`.
        data = read_at(file, base, _READ_BYTES + _MAX_PAGE_BYTES)
        at = 0
        while 0 <= (start := data.find(b"OggS", at)) < min(_READ_BYTES, len(data) - _HEADER.size + 1):
            _, flags, serial, number, checksum, segments = _HEADER.unpack_from(data, start)
            table = start + _HEADER.size
            end = table + segments + sum(data[table : table + segments])
            if _checksum(data[start:end]) == checksum:
                yield _Page(
                    base + start, base + end, bool(flags & _FIRST_PAGE), bool(flags & _LAST_PAGE), serial, number
                )
                at = end
            else:
                at = start + 1
        base += max(at, _READ_BYTES)


def _checksum(page: bytes) -> int:
    """Ogg's CRC is zlib's with the bits in the opposite order and without the inversions."""
    mirrored = (page[:22] + bytes(4) + page[26:]).translate(_REVERSED_BITS)
    crc = zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int.from_bytes(crc.to_bytes(4, "little").translate(_REVERSED_BITS), "big")
