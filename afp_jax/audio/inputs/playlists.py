"""Reads the paths in an M3U playlist or in a plain list."""

import codecs
import os
import re
import urllib.parse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from afp_jax.audio.decoding.opening import naming, open_regular, printable
from afp_jax.errors import AudioError

SUFFIXES = (".m3u", ".m3u8")
_FILE_URL = re.compile(r"file://(localhost)?(/(?=[a-z]:))?", re.IGNORECASE)

_Fail = Callable[[Path, AudioError], None]


def expand(paths: Iterable[str | os.PathLike], fail: _Fail) -> Iterator[str | os.PathLike]:
    """Puts the entries of each playlist in its place. A playlist may name others, and each is read once."""
    pending, seen = list(paths)[::-1], set()
    while pending:
        given = pending.pop()
        path = Path(os.path.expanduser(os.fsdecode(given)))
        if path.suffix.lower() not in SUFFIXES or not os.path.isfile(path):
            yield given
        elif (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            try:
                pending += list(_entries(path, fail))[::-1]
            except AudioError as error:
                fail(path, error)


def lines(data: bytes) -> list[str]:
    r"""Splits a list at its line breaks, or at null bytes if it has any, as `find -print0` writes them.

    >>> lines(b"\xef\xbb\xbfa b.mp3\r\n\r\nc.mp3"), lines(b"a\nb\0c\0")
    (['a b.mp3', 'c.mp3'], ['a\nb', 'c'])
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    return list(filter(None, re.split("\0" if "\0" in text else "[\r\n]", text)))


def _entries(playlist: Path, fail: _Fail) -> Iterator[str]:
    with naming(printable(playlist)), open_regular(playlist) as file:
        entries = [line.strip() for line in lines(file.read())]
    for entry in entries:
        if start := _FILE_URL.match(entry):
            yield os.path.join(playlist.parent, urllib.parse.unquote(entry[start.end() :], errors="surrogateescape"))
        elif re.match(r"\w\w+://", entry):
            fail(playlist, AudioError(f"{printable(playlist)}: names a URL, and only files can be indexed"))
        elif entry and not entry.startswith("#"):
            # An old player writes its code page, and one on Windows writes backslashes.
            texts = entry, entry.encode(errors="surrogateescape").decode("cp1252", "replace")
            paths = [os.path.join(playlist.parent, one) for text in texts for one in (text, text.replace("\\", "/"))]
            yield next(filter(os.path.exists, paths), paths[0])
