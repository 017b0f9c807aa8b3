"""Shard files: the columns of `Rows` or `SortedRows`, one after the other, with no header. A shard never changes."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from afp_jax.errors import DamageError, StoreError
from afp_jax.lookup.buckets import Buckets, deepened
from afp_jax.machine import durable
from afp_jax.machine.mapping import map_file
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files import sorted_rows
from afp_jax.store.files.joined import Joined, Part, RowRange
from afp_jax.store.files.sorted_rows import INDEX, AnyRows, SortedRows

SUFFIX = ".shard"
# The name of a shard of `SortedRows` ends in this, and then in its extra bits if it has any.
SORTED = "sorted"
REMEDY = "`afp check` names the tracks to index again, and `afp repair` finds those that other shards hold"
SORTED_ROWS = 1 << 20  # A shard this large is sorted by code. A search sorts the smaller ones when it starts.


def is_sorted(name: str) -> bool:
    return _extra_bits(name) is not None


def _extra_bits(name: str) -> int | None:
    ending = re.search(f"{SORTED}([0-9]?)$", name)
    return int(ending[1] or 0) if ending else None


class Shards:
    """The folder of an index's shards, which are named by the database."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder, self._layout = folder, layout

    def write(self, parts: Sequence[Part], on_named: Callable[[str], object] = str) -> str:
        """The name of a new shard that holds `parts` and is safely on disk. `on_named` is told it first."""
        name, size = uuid.uuid4().hex, sum(part.size for part in parts)
        pieces: Iterator[np.ndarray]
        if self._layout.is_sortable and size >= SORTED_ROWS:
            extra_bits = sorted_rows.extra_bits(self._layout, size)
            name += f"{SORTED}{extra_bits or ''}"
            pieces = _sorted_pieces(self._layout, Joined(self._layout, parts), extra_bits)
        else:
            columns = zip(*(RowRange.of(part).cut() for part in parts), strict=True)
            pieces = (piece for column in columns for piece in column)
        on_named(name)
        self._folder.mkdir(exist_ok=True)  # Some ways of copying an index drop an empty folder.
        durable.write(self._path(name), (piece.ravel().data for piece in pieces))
        return name

    def open(self, name: str, size: int) -> AnyRows:
        """Gives the columns of a shard."""
        data = self.map(name, size)
        columns, offset = [], 0
        for dtype, length in self._shapes(name, size):
            columns.append(np.ndarray((length, *dtype.shape), dtype.base, data, offset))
            offset += length * dtype.itemsize
        if (extra_bits := _extra_bits(name)) is not None:
            heads, tails, hops, positions, *buckets = columns
            return SortedRows(heads, tails, hops, positions, Buckets(*buckets), extra_bits)
        return Rows(*columns)

    def map(self, name: str, size: int) -> np.ndarray:
        """Maps the file, so it stays readable when a writer deletes it."""
        path, expected = self._path(name), self.bytes(name, size)
        try:
            with open(path, "rb") as file:
                if (found := os.fstat(file.fileno()).st_size) != expected or size <= 0:
                    raise DamageError(f"{path}: the shard has {found} bytes instead of {expected}")
                return map_file(file, expected)
        except OSError as error:
            is_lost = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EIO)
            raise (DamageError if is_lost else StoreError)(
                f"{path}: cannot read the shard: {error.strerror}"
            ) from error

    def watch(self, name: str, size: int) -> Callable[[], None]:
        """Gives a check that a mapped shard has not been cut. Reading beyond its new end would kill the process."""
        path, expected = str(self._path(name)), self.bytes(name, size)

        def check() -> None:
            with contextlib.suppress(OSError):  # A file that is deleted stays whole for those who have mapped it.
                if (found := os.stat(path).st_size) < expected:
                    raise DamageError(f"{path}: the shard has been cut from {expected} bytes to {found}; {REMEDY}")

        return check

    def copy(self, name: str, data: np.ndarray) -> None:
        self._folder.mkdir(exist_ok=True)
        durable.write(self._path(name), [data.data])

    def adopt(self, other: "Shards", name: str) -> None:
        """Makes a shard of `other` one of these too. It is a second link to the file, where the disk has links."""
        self._folder.mkdir(exist_ok=True)
        source, target = other._path(name), self._path(name)
        if target.exists():  # An attempt that was stopped has got this far.
            return
        partial = target.with_name(target.name + durable.PARTIAL_SUFFIX)
        try:
            os.link(source, partial)
        except OSError:
            with open(source, "rb") as file:
                durable.write(target, iter(lambda: file.read(1 << 20), b""))
        else:
            durable.rename(partial, target)

    def bytes(self, name: str, size: int) -> int:
        return sum(dtype.itemsize * length for dtype, length in self._shapes(name, size))

    def room(self) -> int:
        """The rows that would fill half of the free space on the disk."""
        return shutil.disk_usage(self._folder.parent).free // 2 // self._layout.row_bytes

    def names(self) -> set[str]:
        """Lists the shards on disk."""
        return {path.stem for path in self._folder.glob(f"*{SUFFIX}") if path.stem.isalnum()}

    def delete(self, name: str) -> bool:
        """Says whether the shard is gone. Windows keeps a file that a search has mapped, so a later call gets that."""
        try:
            self._path(name).unlink(missing_ok=True)
        except PermissionError:
            if os.name == "posix":
                raise
            return False
        return True

    def _shapes(self, name: str, size: int) -> list[tuple[np.dtype, int]]:
        if (extra_bits := _extra_bits(name)) is not None:
            return SortedRows.shapes(self._layout, size, extra_bits)
        return [(dtype, size) for dtype in self._layout.dtypes]

    def _path(self, name: str) -> Path:
        if not name.isalnum():
            raise DamageError(f"{self._folder}: the index names a shard, {name!r}, that cannot exist")
        return self._folder / f"{name}{SUFFIX}"


def _sorted_pieces(layout: Layout, rows: Joined, extra_bits: int) -> Iterator[np.ndarray]:
    """Gives the bytes of a file of `SortedRows`, a piece at a time, so that the vectors need not fit in memory."""
    piece_rows = 1 << 14
    pieces = [range(first, min(first + piece_rows, rows.size)) for first in range(0, rows.size, piece_rows)]
    codes = rows.codes & (1 << layout.bits) - 1
    if extra_bits:
        codes = np.concatenate([deepened(codes[one.start : one.stop], rows.block(one), extra_bits) for one in pieces])
    buckets, positions = Buckets.of(codes, layout.bits + extra_bits), np.empty(rows.size, INDEX)
    positions[buckets.rows] = np.arange(rows.size, dtype=INDEX)
    for piece in pieces:
        yield rows.take(buckets.rows[piece.start : piece.stop].astype(int))[:, : layout.head_width]
    for piece in pieces:
        yield rows.block(piece)[:, layout.head_width :]
    yield from (column.astype(INDEX, copy=False) for column in (rows.hops, positions, *buckets))
