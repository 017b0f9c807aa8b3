"""`int4` storage: a byte holds an element of a vector's first half in its high bits, and one of the second in its low.

Read as int8, a row is then nearly the first half of its vector, so a lookup can scan it as it is.
"""

import numpy as np
from jaxtyping import Float, Int8

# The elements of a unit vector have a deviation of 1 / sqrt(dim), and the 16 levels lie this many of those apart.
STEP_DEVIATIONS = 0.39


def encode(vectors: Float[np.ndarray, "rows dim"]) -> Int8[np.ndarray, "rows half"]:
    """Level `n`, from -8 to 7, stands for `n + 0.5` steps."""
    levels = np.floor(vectors / _step(vectors.shape[1])).clip(-8, 7).astype(np.int8)
    first, second = np.split(levels, 2, axis=1)
    return first << 4 | second & 15


def decode(stored: Int8[np.ndarray, "rows half"]) -> Float[np.ndarray, "rows dim"]:
    """It counts in sixteenths of a step, so that NumPy works on whole bytes."""
    sixteenths = np.concatenate([stored & -16, stored * np.int8(16)], axis=1)
    sixteenths |= 8
    decoded = sixteenths.astype(np.float32)
    return np.multiply(decoded, _step(decoded.shape[1]) / 16, out=decoded)


def _step(dim: int) -> float:
    return STEP_DEVIATIONS / dim**0.5
