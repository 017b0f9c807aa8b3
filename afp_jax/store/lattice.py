"""`compact` storage: a byte for each eight elements of a vector, which names the nearest of 256 fixed directions.

They are the 240 shortest vectors of the lattice E8, the densest packing in eight dimensions, and the 16 half axes.
That keeps more of a vector than its signs do, and needs no training.
"""

import functools
import itertools

import numpy as np
from jaxtyping import Float, UInt8

GROUP = 8
# The mean cosine of a Gaussian vector and its directions. Signs would give 0.798.
KEPT = 0.827


@functools.cache
def directions() -> Float[np.ndarray, "256 8"]:
    """Lists the directions in lexical order. Stored bytes name them, so neither they nor the order may change."""
    signed = np.array(list(itertools.product((-1, 0, 1), repeat=GROUP)), np.float32)
    sizes = np.abs(signed).sum(axis=1)
    chosen = signed[(sizes == 1) | (sizes == 2) | (signed.prod(axis=1) == 1)]
    return chosen / np.linalg.norm(chosen, axis=1, keepdims=True)


def encode(vectors: Float[np.ndarray, "rows dim"]) -> UInt8[np.ndarray, "rows groups"]:
    """Gives the number of the nearest direction for each group of elements."""
    block_rows = 64  # Their similarities to the directions fit the cache.
    blocks = np.split(vectors, range(block_rows, len(vectors), block_rows))
    return np.concatenate([_similarities(block).argmax(axis=-1) for block in blocks]).astype(np.uint8)


def decode(stored: UInt8[np.ndarray, "rows groups"]) -> Float[np.ndarray, "rows dim"]:
    """Longer than a unit vector, so that a similarity to it is the true one on average."""
    rows, groups = stored.shape
    return (directions() * _length(groups)).take(stored, axis=0).reshape(rows, groups * GROUP)


def _similarities(vectors: np.ndarray) -> np.ndarray:
    rows, dim = vectors.shape
    return (vectors.reshape(-1, GROUP) @ directions().T).reshape(rows, dim // GROUP, len(directions()))


def _length(groups: int) -> float:
    return 1 / (KEPT * groups**0.5)
