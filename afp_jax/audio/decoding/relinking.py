"""Cuts a stream where a station changes its codec or starts anew. A demuxer would go deaf there."""

import re
from collections.abc import Callable

from afp_jax.audio.decoding import signatures

_HEADER = re.compile(rb"RIFF.{4}WAVE|OggS\0\x02|fLaC[\0\x80]\0\0\x22", re.DOTALL)
_TAG = re.compile(rb"ID3[\2-\4]\0.([\0-\x7f]{4})", re.DOTALL)
HEADER_BYTES = 12


class Links:
    """Reads a stream of WAV or of bare frames link by link. Any other container is one link to its end.

    The last few frames are held back, until it is known that no link starts among them.
    """

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self._data, self._is_open = read, b"", True
        self.count, self.has_ended = 0, False  # The bytes that have been read, and whether this link has no more.
        self._ready, self._is_last = 0, False  # The bytes that may be read, and whether the link ends after them.
        self._begin()

    def read(self, size: int) -> bytes:
        while not self._ready and not self._is_last:
            self._look()
            if not self._ready and not self._is_last:
                self._fill(len(self._data) + 1)
        data = self._data[: min(size, self._ready)]
        self._data, self._ready = self._data[len(data) :], self._ready - len(data)
        self.count, self.has_ended = self.count + len(data), not data
        return data

    def advance(self) -> bool:
        """Skips what is left of this link, if it has an end to look for. Returns whether another follows."""
        while self._kind and self.read(1 << 16):
            pass
        if not (self._kind and self._data):
            return False
        self._begin()
        return True

    def _begin(self) -> None:
        self._fill(HEADER_BYTES)
        self._ready, self._is_last, self.has_ended = 0, False, False
        while tag := _TAG.match(self._data):  # A tag's picture may hold any bytes.
            size = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(tag[1])))
            while size > len(self._data) and self._is_open:
                size, self._data = size - len(self._data), b""
                self._fill(1)
            self._data = self._data[size:]
            self._fill(HEADER_BYTES)
        self.head, self._kind = self._data[:4], None
        if self.head == b"RIFF" and self._data[8:12] == b"WAVE":
            self._kind, self._ready = "wav", HEADER_BYTES
        elif not signatures.is_container(self._data):
            self._fill(2048)
            while self._is_open and len(self._data) < signatures.HEAD_BYTES and not signatures.first_frames(self._data):
                self._fill(len(self._data) + 1)
            found = not signatures.is_container(self._data) and signatures.first_frames(self._data)
            self._kind, self._ready = (found[1], found[0] + 1) if found else (None, 0)

    def _look(self) -> None:
        """Finds the bytes that surely belong to this link."""
        if not self._kind:
            self._ready, self._is_last = len(self._data), not self._is_open
            return
        header = _HEADER.search(self._data)
        end, is_link = (header.start(), True) if header else (len(self._data) - HEADER_BYTES * self._is_open, False)
        if self._kind != "wav" and (other := signatures.other_frames(self._data, self._kind, end, self._is_open)):
            end, is_link = other
        self._ready, self._is_last = max(0, end), is_link or not self._is_open

    def _fill(self, size: int) -> None:
        while self._is_open and len(self._data) < size:
            self._data += (more := self._read(1 << 16))
            self._is_open = bool(more)
