"""How fingerprints become the columns of a shard, and back."""

import dataclasses
import functools
import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from afp_jax.errors import OptionError
from afp_jax.lookup.buckets import pack
from afp_jax.methods.fingerprints import Fingerprints, Keys, select
from afp_jax.store.encoding import e8_quantizer, int4
from afp_jax.store.encoding.bundles import BLOCKS, BUNDLES, Bundling

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

STORAGES = {"int4": "i1", "int8": "i1", "compact": "u1", "tiny": "u1", "float32": "<f4"}
KEYS = "keys"  # The storage of an index that has no vectors.
# The elements of a unit vector have a deviation of 1 / sqrt(dim); int8 spans this many of them.
INT8_DEVIATIONS = 4.5
TINY_STEP = 2  # "tiny" keeps a compact vector at the hops that are multiples of this.


class Rows(NamedTuple):
    """Stored fingerprints, as parallel columns. A key is stored as a code. An unused column has no width."""

    hops: np.ndarray
    codes: np.ndarray
    vectors: np.ndarray

    @property
    def size(self) -> int:
        return len(self.hops)

    def cut(self, start: int, size: int) -> "Rows":
        return Rows(*(column[start : start + size] for column in self))

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The stored vectors of these rows."""
        return self.vectors.take(rows, axis=0, mode="clip")

    def checksum(self) -> int:
        checksum = 0
        for column in self:
            checksum = zlib.crc32(np.ravel(column).data, checksum)
        return checksum

    @staticmethod
    def join(parts: "Iterable[Rows]") -> "Rows":
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))


@dataclasses.dataclass(frozen=True)
class Layout:
    """Fixed when an index is created.

    Attributes:
      storage: One of `STORAGES`, or `KEYS`.
      dim: The size of a vector. It is 0 for keys.
      bits: The size of a code or a key. It is 0 for vectors without codes.
      bundle: One of `BUNDLES`, if one row stands for a `block` of segments.
      prefix: The first elements of a vector that can stand for it in a scan, or 0 if it takes all of them.
      group: The elements that a byte of a compact vector stands for.
    """

    storage: str
    dim: int
    bits: int
    bundle: str | None = None
    block: int = 1
    prefix: int = 0
    group: int = e8_quantizer.GROUP

    @classmethod
    def of(
        cls, model: "AnyFingerprinter", storage: str | None = None, bundle: str | None = None, block: int | None = None
    ) -> "Layout":
        """Makes the layout for a model's fingerprints, from a user's options. None is the storage that suits it."""
        storage = storage or ("int4" if model.is_wide else "int8")
        return cls.choose(storage, model.dim, model.bits, bundle, block, model.prefix_dim, model.is_wide)

    @classmethod
    def choose(
        cls,
        storage: str,
        dim: int,
        bits: int,
        bundle: str | None = None,
        block: int | None = None,
        prefix: int = 0,
        is_wide: bool = False,
    ) -> "Layout":
        """Checks a user's options. The `prefix` is the one that the model has trained."""
        if storage not in STORAGES and (dim or storage != KEYS):
            raise OptionError(f"storage must be one of {', '.join(STORAGES)}, not {storage!r}")
        plain = cls(storage if dim else KEYS, dim, bits)
        if plain.is_compact and is_wide:
            plain = dataclasses.replace(plain, group=e8_quantizer.WIDE_GROUP)
        if dim % (size := plain._per_number):
            raise OptionError(f"{storage} storage needs vectors whose size is a multiple of {size}, not {dim}")
        # A scan reads this many times the prefix that a model has trained. With the prefix alone, it must look again at
        # so many rows that it is slower.
        head_prefixes = 2
        if bundle is None:
            if block not in (None, 1):
                raise OptionError(f"a block needs a bundle: one of {', '.join(BUNDLES)}")
            head = head_prefixes * prefix
            return dataclasses.replace(plain, prefix=head) if plain.is_sortable and head < plain.head_width else plain
        if bundle not in BUNDLES:
            raise OptionError(f"bundle must be one of {', '.join(BUNDLES)}, not {bundle!r}")
        if not dim:
            raise OptionError("only vectors can be bundled, and this model makes keys")
        if storage == "tiny":
            raise OptionError("tiny storage leaves out segments itself, so it cannot be bundled; bundle compact")
        if block is not None and block not in BLOCKS:
            raise OptionError(f"block must be a whole number from {BLOCKS[0]} to {BLOCKS[-1]}, not {block!r}")
        # A segment's code does not find its bundle.
        return dataclasses.replace(plain, bits=0, bundle=bundle, block=int(block or BLOCKS[0]))

    @property
    def bundling(self) -> Bundling | None:
        return Bundling(self.bundle, self.block) if self.bundle else None

    @property
    def is_compact(self) -> bool:
        """Whether a byte stands for several elements."""
        return self.storage in ("compact", "tiny")

    @property
    def step(self) -> int:
        """The hops from one row to the next."""
        return TINY_STEP if self.storage == "tiny" else self.block

    @property
    def head_width(self) -> int:
        """The columns of a stored vector that a scan reads."""
        return self.prefix or self.dtypes[-1].shape[0]

    @functools.cached_property
    def dtypes(self) -> tuple[np.dtype, ...]:
        """The type of one row in each column."""
        codes = np.dtype("<u4" if self.bits > 16 else "<u2" if self.bits else ("<u2", (0,)))
        width = self.dim // self._per_number
        return np.dtype("<u4"), codes, np.dtype((STORAGES[self.storage] if self.dim else "i1", (width,)))

    @property
    def is_sortable(self) -> bool:
        """Whether large shards are sorted by code. That costs 6 bytes a row, too many beside a compact vector."""
        return bool(self.dim) and 0 < self.bits <= 16 and not self.is_compact

    @property
    def rounding(self) -> float:
        """The squared length of the error in a decoded vector, where it is worth counting."""
        return 1 / e8_quantizer.KEPT[self.group] ** 2 - 1 if self.is_compact else 0.0

    def __str__(self) -> str:
        kind = f"{self.storage} vectors" if self.dim else f"{self.bits}-bit keys"
        return f"{kind}, bundled by {self.bundle} in blocks of {self.block}" if self.bundle else kind

    @property
    def row_bytes(self) -> int:
        return sum(dtype.itemsize for dtype in self.dtypes)

    def encode(self, pieces: Iterable[Fingerprints]) -> Rows:
        """The rows of a track, from its fingerprints in consecutive pieces."""
        return Rows.join(map(self._encode, self.bundling.pack(pieces) if self.bundling else pieces))  # type: ignore[arg-type]

    def decode(self, vectors: np.ndarray) -> Float[np.ndarray, "rows dim"]:
        if self.storage == "int8":
            decoded = vectors.astype(np.float32)
            return np.multiply(decoded, self._unit, out=decoded)
        if self.storage == "int4":
            return int4.decode(vectors)
        if self.is_compact:
            return e8_quantizer.decode(vectors, self.group)
        bounded = np.clip(vectors, -1, 1)  # A flipped bit can make a float huge or NaN. `np.fmin` is far slower.
        bounded[np.isnan(bounded)] = -1
        return bounded

    def _store(self, vectors: np.ndarray) -> np.ndarray:
        if self.storage == "int8":
            return np.rint(vectors / self._unit).clip(-127, 127)
        if self.storage == "int4":
            return int4.encode(vectors)
        return e8_quantizer.encode(vectors, self.group) if self.is_compact else vectors

    def _encode(self, piece: Fingerprints) -> Rows:
        if self.storage == "tiny":
            piece = select(piece, piece.hops % self.step == 0)  # type: ignore[type-var]
        nothing = np.zeros((len(piece.hops), 0))
        if isinstance(piece, Keys):
            columns = piece.hops, piece.keys, nothing
        else:
            columns = piece.hops, pack(piece.relaxed_codes) if self.bits else nothing, self._store(piece.vectors)
        return Rows(*(column.astype(dtype.base) for column, dtype in zip(columns, self.dtypes, strict=True)))

    @property
    def _per_number(self) -> int:
        """The elements that one stored number stands for."""
        return self.group if self.is_compact else 2 if self.storage == "int4" else 1

    @property
    def _unit(self) -> float:
        """What an int8 element of 1 stands for."""
        return INT8_DEVIATIONS / self.dim**0.5 / 127
