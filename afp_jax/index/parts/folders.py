"""How a catalogue is split: the folders of its parts, and the part that a track belongs to."""

import os
import re
import zlib
from pathlib import Path

from afp_jax.audio.inputs import streams
from afp_jax.errors import StoreError
from afp_jax.store.folder import reporting

MAX_PARTS = 99_999  # A folder's name has five digits for it.


def name(number: int, count: int) -> str:
    return f"part-{number:05}-of-{count:05}"


def count_in(parent: Path) -> int:
    """Gives the number of parts that the catalogue in this folder has, or 0 if it is not in parts."""
    with reporting(parent, "read"):
        names = os.listdir(parent) if parent.is_dir() else []
    counts = {int(found[1]) for one in names if (found := re.fullmatch(r"part-[0-9]{5}-of-([0-9]{5})", one))}
    if len(counts) > 1:
        raise StoreError(f"{parent}: holds parts of several catalogues; move all but those of one away")
    return max(counts, default=0)


def part_of(track: str | Path, count: int) -> int:
    """A file's path alone decides its part, so that it stays there when others come and go.

    >>> part_of("/music/a.mkv", 8) == part_of("/music/a.mkv#stream=1", 8)
    True
    """
    return zlib.crc32(os.fsencode(streams.split(os.fspath(track))[0])) % count
