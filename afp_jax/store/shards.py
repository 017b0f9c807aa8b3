"""Shard files: the columns of `Rows` or `SortedRows`, one after the other, with no header. A shard never changes."""

import mmap
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from afp_jax import durable
from afp_jax.errors import StoreError
from afp_jax.lookup.buckets import Buckets
from afp_jax.store.layout import Layout, Rows
from afp_jax.store.sorted_rows import AnyRows, SortedRows

SUFFIX = ".shard"
SORTED = "sorted"  # Ends the name of a shard of `SortedRows`.
# A shard this large is sorted by code. More rows give longer buckets to scan, and more to rewrite for one removal.
SORTED_ROWS = 1 << 20


class Shards:
    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder, self._layout = folder, layout

    def write(self, parts: Sequence[Rows]) -> str:
        """The name of a new shard that holds `parts` and is safely on disk."""
        name = uuid.uuid4().hex
        pieces: Iterator[np.ndarray] = (piece for column in zip(*parts, strict=True) for piece in column)
        if self._layout.is_sortable and sum(part.size for part in parts) >= SORTED_ROWS:
            name, pieces = name + SORTED, SortedRows.pieces(Rows.join(parts), self._layout.bits)
        self._folder.mkdir(exist_ok=True)  # Some ways of copying an index drop an empty folder.
        durable.write(self._path(name), (piece.ravel().data for piece in pieces))
        return name

    def open(self, name: str, size: int) -> AnyRows:
        """Maps the file, so it stays readable when a writer deletes it."""
        path, expected = self._path(name), self.bytes(name, size)
        try:
            if size <= 0 or path.stat().st_size != expected:
                raise StoreError(f"{path}: the shard has {path.stat().st_size} bytes instead of {expected}")
            with open(path, "rb") as file:
                data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise StoreError(f"{path}: cannot read the shard: {error.strerror}") from error
        columns, offset = [], 0
        for dtype, length in self._shapes(name, size):
            columns.append(np.ndarray((length, *dtype.shape), dtype.base, data, offset))
            offset += length * dtype.itemsize
        if name.endswith(SORTED):
            by_code, hops, positions, *buckets = columns
            return SortedRows(by_code, hops, positions, Buckets(*buckets))
        return Rows(*columns)

    def adopt(self, other: "Shards", name: str) -> None:
        """Makes a shard of `other` one of these too. It is a second link to the file, where the disk has links."""
        self._folder.mkdir(exist_ok=True)
        source, target = other._path(name), self._path(name)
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

    def sweep(self, in_use: set[str]) -> None:
        for path in self._folder.glob(f"*{SUFFIX}*"):
            if path.name.removesuffix(SUFFIX) not in in_use:
                try:
                    path.unlink()
                except PermissionError:
                    if os.name == "posix":  # Windows keeps a file that a search has mapped; a later sweep gets it.
                        raise

    def _shapes(self, name: str, size: int) -> list[tuple[np.dtype, int]]:
        if name.endswith(SORTED):
            return SortedRows.shapes(self._layout, size)
        return [(dtype, size) for dtype in self._layout.dtypes]

    def _path(self, name: str) -> Path:
        if not name.isalnum():
            raise StoreError(f"{self._folder}: the index names a shard, {name!r}, that cannot exist")
        return self._folder / f"{name}{SUFFIX}"
