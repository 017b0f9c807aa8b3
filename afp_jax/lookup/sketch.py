"""The signs of a catalogue's vectors, which are few enough to slide a whole query along."""

import dataclasses
import functools
import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from afp_jax.lookup.base import Stored, largest
from afp_jax.lookup.cached import load_or_build

WORD_BITS = 32
CHUNK_CELLS = 1 << 16  # One plane of a chunk, and its distances, fit a core's cache.
MAX_TEMPLATE_CELLS = 256  # Chunks overlap by this much. The rest of a longer template is not compared.


@dataclasses.dataclass(frozen=True)
class Effort:
    """How closely a template is compared. More finds fainter queries, and takes longer.

    Attributes:
      first_words: The template's strongest words, which are compared at every cell.
      group_cells: The best of each so many cells is then compared in all words.
      kept_share: The share of the template's elements that count. The signs of the smaller ones are mostly noise.
    """

    first_words: int = 64
    group_cells: int = 64
    kept_share: float = 0.6


EFFORT = Effort()


class Sketch:
    """A cell has a bit for each element of the sum of `cell_rows` rows, which is set if it is over the `mean`.

    The cells lie in chunks of one shape, so the scan compiles alike for any size. The chunks are dealt out to this
    host's devices, which work on them at the same time.
    """

    def __init__(self, stored: Stored, mean: Float[np.ndarray, " dim"], cell_rows: int) -> None:
        self._cells = -(-len(stored) // cell_rows)
        build = functools.partial(_signs, stored, mean, cell_rows)
        planes = load_or_build(stored, "sketch", (cell_rows, mean.tobytes()), build, _save, _load)
        self._chunks = [
            jax.device_put(_chunk(planes, first), device)
            for first, device in zip(
                range(-MAX_TEMPLATE_CELLS, self._cells, CHUNK_CELLS), itertools.cycle(jax.local_devices())
            )
        ]

    def __call__(self, template: Float[np.ndarray, "cells dim"], anchor: int, count: int) -> Int[np.ndarray, " count"]:
        """Gives the cells on which the template's cell `anchor` lies, at the `count` places where it fits best."""
        words = _words(template[:MAX_TEMPLATE_CELLS])
        scanned = jax.device_get([_scan(chunk, words, EFFORT) for chunk in self._chunks])
        cells = np.concatenate([number * CHUNK_CELLS + firsts for number, (firsts, _) in enumerate(scanned)])
        cells += anchor - MAX_TEMPLATE_CELLS
        distances = np.concatenate([distances for _, distances in scanned]).astype(int)
        is_stored = (cells >= 0) & (cells < self._cells)
        return cells[is_stored][largest(-distances[is_stored], count)]


@functools.partial(jax.jit, static_argnums=2)
def _scan(
    chunk: UInt32[Array, " planes_of_cells"], words: UInt32[Array, "words 3"], effort: Effort
) -> tuple[Int[Array, " groups"], UInt32[Array, " groups"]]:
    """Gives the cell of each group at which the template begins best, and the number of bits that differ there."""

    def differing(stored: jax.Array, signs: jax.Array, mask: jax.Array) -> jax.Array:
        return jax.lax.population_count((stored ^ signs) & mask)

    def add(distances: jax.Array, word: jax.Array) -> tuple[jax.Array, None]:
        at, signs, mask = word
        return distances + differing(jax.lax.dynamic_slice_in_dim(chunk, at, CHUNK_CELLS), signs, mask), None

    distances, _ = jax.lax.scan(add, jnp.zeros(CHUNK_CELLS, jnp.uint32), words[: effort.first_words])
    # The least of these keys holds a distance and its cell. On a CPU that is faster than `argmin`.
    keys = distances * CHUNK_CELLS + jnp.arange(CHUNK_CELLS, dtype=jnp.uint32)
    distances, firsts = jnp.divmod(keys.reshape(-1, effort.group_cells).min(axis=1), CHUNK_CELLS)
    at, signs, masks = words[effort.first_words :].T
    return firsts.astype(jnp.int32), distances + differing(chunk[firsts[:, None] + at], signs, masks).sum(axis=1)


def _words(template: Float[np.ndarray, "cells dim"]) -> UInt32[np.ndarray, "words 3"]:
    """Lists where each word of a template lies in a chunk, its signs and its mask. The strongest are first."""
    sizes = np.abs(template)
    masks = _pack(sizes > np.quantile(sizes[sizes > 0], 1 - EFFORT.kept_share) if sizes.any() else sizes > 0)
    cells, planes = np.indices(masks.shape)
    words = np.stack([planes * (CHUNK_CELLS + MAX_TEMPLATE_CELLS) + cells, _pack(template > 0), masks], axis=-1)
    energies = np.add.reduceat(template**2, np.arange(0, template.shape[1], WORD_BITS), axis=1)
    strongest = words.reshape(-1, 3)[np.argsort(-energies, axis=None)].astype(np.uint32)
    padded = max(16, 1 << (len(strongest) - 1).bit_length())  # Few lengths are compiled. An empty mask adds nothing.
    return np.pad(strongest, ((0, padded - len(strongest)), (0, 0)))


def _signs(stored: Stored, mean: Float[np.ndarray, " dim"], cell_rows: int) -> UInt32[np.ndarray, "planes cells"]:
    """A plane holds the same word of every cell."""
    sums = (np.add.reduceat(block - mean, np.arange(0, len(block), cell_rows)) for block in stored.blocks())
    return np.concatenate([_pack(block > 0) for block in sums]).T.copy()


def _chunk(planes: UInt32[np.ndarray, "planes cells"], first: int) -> UInt32[np.ndarray, " planes_of_cells"]:
    length, before = CHUNK_CELLS + MAX_TEMPLATE_CELLS, max(0, -first)
    held = planes[:, first + before : first + length]
    return np.pad(held, ((0, 0), (before, length - before - held.shape[1]))).ravel()


def _pack(bits: np.ndarray) -> UInt32[np.ndarray, "rows words"]:
    return np.packbits(np.pad(bits, ((0, 0), (0, -bits.shape[1] % WORD_BITS))), axis=1).view("<u4")


def _save(planes: np.ndarray, path: str) -> None:
    with Path(path).open("wb") as file:
        np.save(file, planes)


def _load(path: str) -> np.ndarray:
    return np.load(path, mmap_mode="r")
