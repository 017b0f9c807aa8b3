"""The signs of a catalogue's vectors, which are few enough to slide a whole query along."""

import functools
import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from afp_jax.lookup.base import StoredVectors, largest
from afp_jax.lookup.cached import load_or_build

WORD_BITS = 32
CHUNK_CELLS = 1 << 16  # One plane of a chunk, and its distances, fit a core's cache.
GROUP_CELLS = 32  # Of so many neighbours, only the best is given.
MAX_TEMPLATE_CELLS = 256  # Chunks overlap by this much. The rest of a longer template is not compared.
MAX_WORDS = 256  # Only this many of a template's words are compared, the strongest.
STEP_WORDS = 8  # XLA fuses the words of one step, which is twice as fast as a step for each.


class Sketch:
    """A cell is the sum of `cell_rows` rows. It is whitened, so that no bit repeats another, and only its signs stay.

    The cells lie in chunks of one shape, so the scan compiles once for any catalogue and query. The chunks are dealt
    out to this host's devices, which work on them at the same time.
    """

    def __init__(
        self,
        stored: StoredVectors,
        mean: Float[np.ndarray, " dim"],
        covariance: Float[np.ndarray, "dim dim"],
        cell_rows: int,
    ) -> None:
        variances, axes = np.linalg.eigh(covariance)
        whitening, self._colouring = ((axes * variances**power) @ axes.T for power in (-0.5, 0.5))
        self._cells = -(-len(stored) // cell_rows)
        build = functools.partial(_sign_chunks, stored, mean, whitening, cell_rows)
        recipe = cell_rows, CHUNK_CELLS, MAX_TEMPLATE_CELLS, mean.tobytes()
        chunks = load_or_build(stored, "sketch", recipe, build, _save, _load)
        # A CPU reads the mapped file where it lies.
        self._chunks = [
            jax.device_put(chunk, device, may_alias=True)
            for chunk, device in zip(chunks, itertools.cycle(jax.local_devices()))
        ]

    def __call__(self, template: Float[np.ndarray, "cells dim"], anchor: int, count: int) -> Int[np.ndarray, " count"]:
        """Gives the cells on which the template's cell `anchor` lies, at the `count` places where it fits best."""
        words = _words(template[:MAX_TEMPLATE_CELLS] @ self._colouring)
        steps = np.pad(words, ((0, MAX_WORDS - len(words)), (0, 0))).reshape(-1, STEP_WORDS, 3)
        keys = np.stack(jax.device_get([_scan(chunk, steps, -(-len(words) // STEP_WORDS)) for chunk in self._chunks]))
        distances, cells = np.divmod(keys.astype(int), CHUNK_CELLS)
        cells += CHUNK_CELLS * np.arange(len(keys))[:, None] + anchor - MAX_TEMPLATE_CELLS
        is_stored = (cells >= 0) & (cells < self._cells)
        return cells[is_stored][largest(-distances[is_stored], count)]


@jax.jit
def _scan(
    chunk: UInt32[Array, " planes_of_cells"], steps: UInt32[Array, "steps words 3"], step_count: int
) -> UInt32[Array, " groups"]:
    """Counts the bits that differ if the template begins at each cell, and gives the least key of each group.

    A key holds a distance and its cell. On a CPU, taking the least is faster than `argmin`.
    """

    def add(step: jax.Array, distances: jax.Array) -> jax.Array:
        for at, signs, mask in steps[step]:
            stored = jax.lax.dynamic_slice_in_dim(chunk, at, CHUNK_CELLS)
            distances += jax.lax.population_count((stored ^ signs) & mask)
        return distances

    distances = jax.lax.fori_loop(0, step_count, add, jnp.zeros(CHUNK_CELLS, jnp.uint32))
    keys = distances * CHUNK_CELLS + jnp.arange(CHUNK_CELLS, dtype=jnp.uint32)
    return keys.reshape(-1, GROUP_CELLS).min(axis=1)


def _words(template: Float[np.ndarray, "cells dim"]) -> UInt32[np.ndarray, "words 3"]:
    """Lists where each word of a template lies in a chunk, its signs and its mask.

    The mask leaves out the smaller half of the elements, whose signs are mostly noise.
    """
    sizes = np.abs(template)
    masks = _pack(sizes > (np.median(sizes[sizes > 0]) if sizes.any() else 0))
    cells, planes = np.indices(masks.shape)
    words = np.stack([planes * (CHUNK_CELLS + MAX_TEMPLATE_CELLS) + cells, _pack(template > 0), masks], axis=-1)
    energies = np.add.reduceat(template**2, np.arange(0, template.shape[1], WORD_BITS), axis=1)
    return words.reshape(-1, 3)[np.sort(largest(energies.ravel(), MAX_WORDS))].astype(np.uint32)


def _sign_chunks(
    stored: StoredVectors, mean: Float[np.ndarray, " dim"], whitening: Float[np.ndarray, "dim dim"], cell_rows: int
) -> UInt32[np.ndarray, "chunks planes_of_cells"]:
    """A plane holds the same word of every cell. Empty cells come first, so that a template may begin before a row."""
    cells = MAX_TEMPLATE_CELLS + -(-len(stored) // cell_rows)
    count, first = -(-cells // CHUNK_CELLS), MAX_TEMPLATE_CELLS
    planes = np.zeros((-(-len(mean) // WORD_BITS), count * CHUNK_CELLS + MAX_TEMPLATE_CELLS), np.uint32)
    for block in stored.blocks():
        sums = block[::cell_rows] - cell_rows * mean
        for rows in (block[row::cell_rows] for row in range(1, cell_rows)):
            sums[: len(rows)] += rows
        planes[:, first : first + len(sums)] = _pack(sums @ whitening > 0).T
        first += len(sums)
    chunks = np.lib.stride_tricks.sliding_window_view(planes, CHUNK_CELLS + MAX_TEMPLATE_CELLS, axis=1)
    return chunks[:, ::CHUNK_CELLS].swapaxes(0, 1).copy().reshape(count, -1)


def _pack(bits: np.ndarray) -> UInt32[np.ndarray, "rows words"]:
    return np.packbits(np.pad(bits, ((0, 0), (0, -bits.shape[1] % WORD_BITS))), axis=1).view("<u4")


def _save(chunks: np.ndarray, path: str) -> None:
    with Path(path).open("wb") as file:
        np.save(file, chunks)


def _load(path: str) -> np.ndarray:
    return np.asarray(np.load(path, mmap_mode="r"))
