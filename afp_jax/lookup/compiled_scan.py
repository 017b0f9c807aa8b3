"""`hash_table.PlainScan` for a large catalogue: compiled by Numba, and on the stored bytes where they lie."""

from collections.abc import Iterable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from afp_jax.lookup.base import Hits, Stored

# Memory is asked for this many buckets before their turn. A jump to a bucket would otherwise wait for it.
BUCKETS_AHEAD = 2
LINE_BYTES = 64
LANES = 64  # Of the integer dot product. LLVM cuts them to the width of the CPU's registers.

_signed: Any = np.intp  # Numba adds an unsigned integer to a signed one as floats.


class CompiledScan:
    def __init__(self, stored: Stored) -> None:
        self._stored, self._tables = stored, list(stored.tables())

    def __call__(self, vectors: np.ndarray, rounds: Iterable[np.ndarray], count: int) -> Iterator[Hits]:
        queries, scale = self._stored.queries(vectors)
        scores, rows = np.full((len(vectors), count), -np.inf, np.float32), np.full((len(vectors), count), -1)
        examined = 0
        for codes in map(np.ascontiguousarray, rounds):
            for first_row, buckets, stored, is_sorted in self._tables:
                starts, order, stored = map(_read_only, (*buckets, stored))
                examined += _scan(starts, order, stored, is_sorted, first_row, queries, codes, scores, rows)
            found = (rows >= 0) & (np.abs(scores) * scale < 2)  # A flipped bit can make a float huge.
            yield Hits(np.nonzero(found)[0], rows[found], scores[found] * scale, examined)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Like a mapped file's. Numba compiles once more for each array that may be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(prefetch, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return numba.void(address), generate


@intrinsic
def _dot_lanes(_: Any, left: Any, right: Any) -> Any:
    """Of the `LANES` bytes at two addresses. Numba's own loop would widen each to 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        narrow, wide = ir.VectorType(ir.IntType(8), LANES), ir.VectorType(word, LANES)
        loaded = (builder.load(builder.inttoptr(one, narrow.as_pointer()), align=1) for one in arguments)
        add = builder.module.declare_intrinsic(f"llvm.vector.reduce.add.v{LANES}i32", (), ir.FunctionType(word, [wide]))
        return builder.call(add, [builder.mul(*(builder.sext(one, wide) for one in loaded))])

    return numba.int32(left, right), generate


def _score(vectors: np.ndarray, row: int, query: np.ndarray) -> float:
    raise NotImplementedError  # It exists only compiled, as one of the three below.


@overload(_score, jit_options={"fastmath": {"reassoc", "contract"}, "forceinline": True})
def _score_by_type(vectors, row, query):  # type: ignore[no-untyped-def]
    def by_table(vectors, row, query):  # type: ignore[no-untyped-def]
        total = np.float32(0)
        for i in range(vectors.shape[1]):
            total += query[i, vectors[row, i]]
        return total

    def of_floats(vectors, row, query):  # type: ignore[no-untyped-def]
        total = np.float32(0)
        for i in range(vectors.shape[1]):
            total += query[i] * vectors[row, i]
        return total

    def of_bytes(vectors, row, query):  # type: ignore[no-untyped-def]
        total, dim = 0, vectors.shape[1]
        for i in range(0, dim - LANES + 1, LANES):
            total += _dot_lanes(_signed(vectors.ctypes.data) + row * dim + i, _signed(query.ctypes.data) + i)
        for i in range(dim - dim % LANES, dim):
            total += query[i] * vectors[row, i]
        return np.float32(total)

    return by_table if query.ndim == 2 else of_bytes if query.dtype == numba.int8 else of_floats


@numba.njit(nogil=True)
def _replace_least(scores: np.ndarray, rows: np.ndarray, score: float, row: int) -> None:
    """In a binary heap."""
    at = 0
    while 2 * at + 1 < len(scores):
        child = 2 * at + 1
        if child + 1 < len(scores) and scores[child + 1] < scores[child]:
            child += 1
        if scores[child] >= score:
            break
        scores[at], rows[at] = scores[child], rows[child]
        at = child
    scores[at], rows[at] = score, row


def _scan(
    starts: np.ndarray,
    rows: np.ndarray,
    vectors: np.ndarray,
    is_sorted: bool,
    first_row: int,
    queries: np.ndarray,
    codes: np.ndarray,
    best_scores: np.ndarray,
    best_rows: np.ndarray,
) -> int:
    """Returns how many rows it examined. Whatever a damaged shard holds, it reads only within the arrays."""
    size, row_bytes, base, examined = len(rows), vectors.strides[0], _signed(vectors.ctypes.data), 0
    for segment in range(len(codes)):
        query, scores, found, own = queries[segment], best_scores[segment], best_rows[segment], codes[segment]
        for probe in range(-BUCKETS_AHEAD, len(own)):
            if probe + BUCKETS_AHEAD < len(own):
                code = own[probe + BUCKETS_AHEAD]
                for at in range(_signed(starts[code]), min(_signed(starts[code + 1]), size)):
                    for byte in range(0, row_bytes, LINE_BYTES):
                        _prefetch(base + (at if is_sorted else _signed(rows[at])) * row_bytes + byte)  # type: ignore[call-arg]
            if probe >= 0:
                for at in range(_signed(starts[own[probe]]), min(_signed(starts[own[probe] + 1]), size)):
                    score = _score(vectors, at if is_sorted else _signed(rows[at]), query)
                    if score > scores[0] and rows[at] < size:
                        _replace_least(scores, found, score, first_row + rows[at])
                    examined += 1
    return examined


try:
    _scan = numba.njit(nogil=True, cache=True)(_scan)
except RuntimeError:  # No folder can take the compiled code.
    _scan = numba.njit(nogil=True)(_scan)
