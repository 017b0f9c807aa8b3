"""Shows a decoder a file without its name, which it could interpret, and without the tags before its sound."""

import io
import os
import re
from typing import Any, BinaryIO, cast

from afp_jax.audio.decoding.opening import read_at

_ID3 = re.compile(rb"ID3[\2-\4].(.)([\0-\x7f]{4})", re.DOTALL)


class View(io.RawIOBase):
    """The bytes of a file from `start` on. It keeps its own position, so others may read the file in between."""

    def __init__(self, file: BinaryIO, start: int = 0) -> None:
        self._file, self._start, self._position = file, start, 0
        self._size = file.seek(0, os.SEEK_END) - start

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """A damaged header can point anywhere. The decoders expect -1 for that, and not an exception."""
        position = offset + (0, self._position, self._size)[whence]
        if not 0 <= position < 1 << 63:
            return -1
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        data = read_at(self._file, self._start + min(self._position, self._size), size)
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def after_tags(file: BinaryIO) -> BinaryIO:
    """Skips the ID3 tags at a file's start. Behind a large one, the decoders would not recognise the sound."""
    start, header_bytes, has_footer = 0, 10, 0x10
    while tag := _ID3.match(read_at(file, start, header_bytes)):
        size = sum(byte << shift for byte, shift in zip(tag[2], (21, 14, 7, 0), strict=True))
        start += size + header_bytes * (2 if tag[1][0] & has_footer else 1)
    return cast(BinaryIO, View(file, start)) if 0 < start < file.seek(0, os.SEEK_END) else file
