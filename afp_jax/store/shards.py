"""Shard files: the columns of `Rows`, one after the other, with no header. A shard never changes."""

import mmap
import os
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from afp_jax import durable
from afp_jax.errors import StoreError
from afp_jax.store.layout import Layout, Rows

SUFFIX = ".shard"


class Shards:
    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder, self._layout = folder, layout

    def write(self, parts: Sequence[Rows]) -> str:
        """The name of a new shard that holds `parts` and is safely on disk."""
        name = uuid.uuid4().hex
        self._folder.mkdir(exist_ok=True)  # Some ways of copying an index drop an empty folder.
        durable.write(self._path(name), (piece.ravel().data for column in zip(*parts, strict=True) for piece in column))
        return name

    def open(self, name: str, size: int) -> Rows:
        """Maps the file, so it stays readable when a writer deletes it."""
        path, expected = self._path(name), size * self._layout.row_bytes
        try:
            if size <= 0 or path.stat().st_size != expected:
                raise StoreError(f"{path}: the shard has {path.stat().st_size} bytes instead of {expected}")
            with open(path, "rb") as file:
                data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise StoreError(f"{path}: cannot read the shard: {error.strerror}") from error
        columns, offset = [], 0
        for dtype in self._layout.dtypes:
            columns.append(np.ndarray((size, *dtype.shape), dtype.base, data, offset))
            offset += size * dtype.itemsize
        return Rows(*columns)

    def sweep(self, in_use: set[str]) -> None:
        for path in self._folder.glob(f"*{SUFFIX}*"):
            if path.name.removesuffix(SUFFIX) not in in_use:
                try:
                    path.unlink()
                except PermissionError:
                    if os.name == "posix":  # Windows keeps a file that a search has mapped; a later sweep gets it.
                        raise

    def _path(self, name: str) -> Path:
        if not name.isalnum():
            raise StoreError(f"{self._folder}: the index names a shard, {name!r}, that cannot exist")
        return self._folder / f"{name}{SUFFIX}"
