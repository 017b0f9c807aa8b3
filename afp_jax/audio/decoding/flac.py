"""The frame headers of a FLAC file. Each may state a rate of its own, which libsndfile ignores."""

import collections
import re
from typing import BinaryIO

from afp_jax.audio.decoding.opening import read_at

_READ_BYTES = 1 << 20
_LONGEST_HEADER = 16
_SYNC = re.compile(rb"\xff[\xf8\xf9]")
# Other bytes pass for a header now and then, but hardly ever for this many of one kind.
_LEAST_FRAMES = 4
_RATE_BYTES = {12: 1, 13: 2, 14: 2}  # After these codes the rate itself follows.
_SIZE_BYTES = {6: 1, 7: 2}


def changes_rate(file: BinaryIO, size: int) -> bool:
    kinds: collections.Counter[tuple[bytes, int, int]] = collections.Counter()
    for base in range(0, size, _READ_BYTES):
        data = read_at(file, base, _READ_BYTES + _LONGEST_HEADER)
        headers = (
            data[sync.start() : sync.start() + _LONGEST_HEADER] for sync in _SYNC.finditer(data, 0, _READ_BYTES + 1)
        )
        kinds.update(filter(None, map(_kind, headers)))
    return len({rate for (rate, *_), count in kinds.items() if count >= _LEAST_FRAMES}) > 1


def _kind(header: bytes) -> tuple[bytes, int, int] | None:
    """A header's rate and its codes for the block size and the depth, or None if it fails its checksum."""
    if len(header) < _LONGEST_HEADER:
        return None
    size_code, rate_code = divmod(header[2], 16)
    # The frame's number is coded like UTF-8, so its first byte starts with a 1 for each byte.
    number_bytes = max(1, 8 - (header[4] ^ 0xFF).bit_length())
    rate_at = 4 + number_bytes + _SIZE_BYTES.get(size_code, 0)
    end = rate_at + _RATE_BYTES.get(rate_code, 0)
    if end >= len(header) or _checksum(header[:end]) != header[end]:
        return None
    return bytes([rate_code]) + header[rate_at:end], size_code, header[3] & 0x0F


def _checksum(data: bytes) -> int:
    """FLAC's CRC-8."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 7 * (crc >> 7)) & 0xFF
    return crc
