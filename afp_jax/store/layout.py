"""How fingerprints become the columns of a shard, and back."""

import dataclasses
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afp_jax.lookup.buckets import pack
from afp_jax.methods.fingerprints import Fingerprints

STORAGES = {"int8": np.dtype("i1"), "float32": np.dtype("<f4")}
# The elements of a unit vector have a deviation of 1 / sqrt(dim); int8 spans this many of them.
INT8_DEVIATIONS = 4.5


class Rows(NamedTuple):
    """Stored fingerprints, as parallel columns."""

    hops: np.ndarray
    codes: np.ndarray
    vectors: np.ndarray

    @property
    def size(self) -> int:
        return len(self.hops)

    def cut(self, start: int, size: int) -> "Rows":
        return Rows(*(column[start : start + size] for column in self))

    def checksum(self) -> int:
        checksum = 0
        for column in self:
            checksum = zlib.crc32(np.ascontiguousarray(column).data, checksum)
        return checksum

    @staticmethod
    def join(parts: "Iterable[Rows]") -> "Rows":
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))


@dataclasses.dataclass(frozen=True)
class Layout:
    """Fixed when an index is created."""

    storage: str
    dim: int
    bits: int

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        """Of one row of each column."""
        codes = np.dtype("<u2" if self.bits <= 16 else "<u4")
        return np.dtype("<u4"), codes, np.dtype((STORAGES[self.storage], (self.dim,)))

    @property
    def row_bytes(self) -> int:
        return sum(dtype.itemsize for dtype in self.dtypes)

    def encode(self, fingerprints: Fingerprints) -> Rows:
        vectors = fingerprints.vectors
        if self.storage == "int8":
            vectors = np.rint(vectors / self._step).clip(-127, 127)
        columns = fingerprints.hops, pack(fingerprints.relaxed_codes), vectors
        return Rows(*(column.astype(dtype.base) for column, dtype in zip(columns, self.dtypes, strict=True)))

    def decode(self, vectors: np.ndarray) -> Float[np.ndarray, "rows dim"]:
        if self.storage == "int8":
            return np.multiply(vectors, self._step, dtype=np.float32)
        return np.fmin(np.fmax(vectors, -1), 1)  # A flipped bit can make a float huge or NaN.

    @property
    def _step(self) -> float:
        return INT8_DEVIATIONS / self.dim**0.5 / 127
