"""`compact` storage: a byte for each group of a vector's elements, which names the nearest of 256 fixed directions.

For groups of 8 they are the 240 shortest vectors of the lattice E8, the densest packing in eight dimensions, and the 16
half axes. For groups of 16 they are the words of the Nordstrom-Robinson code. Both keep more of a vector than as many
signs do, and need no training.
"""

import functools
import itertools

import numpy as np
from jaxtyping import Float, UInt8

GROUP, WIDE_GROUP = 8, 16
# The mean cosine of a Gaussian vector and its directions. Signs would give 0.798 and 0.564.
KEPT = {GROUP: 0.827, WIDE_GROUP: 0.653}


@functools.cache
def directions(group: int = GROUP) -> Float[np.ndarray, "256 group"]:
    """Lists the directions in lexical order. Stored bytes name them, so neither they nor the order may change."""
    chosen = (_roots_of_e8() if group == GROUP else _nordstrom_robinson()).astype(np.float32)
    return chosen / np.linalg.norm(chosen, axis=1, keepdims=True)


def encode(vectors: Float[np.ndarray, "rows dim"], group: int = GROUP) -> UInt8[np.ndarray, "rows groups"]:
    """Gives the number of the nearest direction for each group of elements."""
    block_rows = 64  # Their similarities to the directions fit the cache.
    blocks = np.split(vectors, range(block_rows, len(vectors), block_rows))
    nearest = [(block.reshape(-1, group) @ directions(group).T).argmax(axis=1) for block in blocks]
    return np.concatenate(nearest).astype(np.uint8).reshape(len(vectors), vectors.shape[1] // group)


def decode(stored: UInt8[np.ndarray, "rows groups"], group: int = GROUP) -> Float[np.ndarray, "rows dim"]:
    """Longer than a unit vector, so that a similarity to it is the true one on average."""
    rows, groups = stored.shape
    length = 1 / (KEPT[group] * groups**0.5)
    return (directions(group) * length).take(stored, axis=0).reshape(rows, groups * group)


def _roots_of_e8() -> np.ndarray:
    """The half axes are among them."""
    signed = np.array(list(itertools.product((-1, 0, 1), repeat=GROUP)))
    sizes = np.abs(signed).sum(axis=1)
    return signed[(sizes == 1) | (sizes == 2) | (signed.prod(axis=1) == 1)]


def _nordstrom_robinson() -> np.ndarray:
    """It is the octacode, whose eight digits modulo 4 each become two signs."""
    generator = np.hstack([np.eye(4, dtype=int), [[3, 1, 2, 1], [1, 2, 3, 1], [3, 3, 3, 2], [2, 3, 1, 1]]])
    digits = np.array(list(itertools.product(range(4), repeat=4))) @ generator % 4
    return np.unique(np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])[digits].reshape(256, WIDE_GROUP), axis=0)
