"""Binary codes, the order in which to probe them, and a table from codes to rows."""

import functools

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import largest
from afp_jax.lookup.postings import runs


def pack(relaxed_codes: Float[np.ndarray, "... bits"]) -> Int[np.ndarray, "..."]:
    """Bit `i` of the code is set where element `i` is positive.

    >>> int(pack(np.array([0.3, -0.2, 0.9])))
    5
    """
    return (relaxed_codes > 0) @ (1 << np.arange(relaxed_codes.shape[-1]))


def likeliest_codes(relaxed_code: Float[np.ndarray, " bits"], count: int) -> Int[np.ndarray, " count"]:
    """The `count` corners of the cube nearest to `relaxed_code`, nearest first.

    >>> likeliest_codes(np.array([0.3, -0.2, 0.9]), 3).tolist()
    [5, 7, 4]
    """
    half = len(relaxed_code) // 2
    low_scores, high_scores = (_corners(len(part)) @ part for part in (relaxed_code[:half], relaxed_code[half:]))
    low_ranks, high_ranks = _rank_pairs(len(low_scores), len(high_scores), count)
    low, high = np.argsort(-low_scores)[low_ranks], np.argsort(-high_scores)[high_ranks]
    scores = low_scores[low] + high_scores[high]
    best = largest(scores, count)
    best = best[np.argsort(-scores[best])]
    return low[best] | high[best] << half


class Buckets:
    """Rows grouped by their code."""

    def __init__(self, codes: Int[np.ndarray, " rows"], bits: int) -> None:
        self._rows = np.argsort(codes, kind="stable")
        self._sizes = np.bincount(codes, minlength=1 << bits)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def probe(self, relaxed_code: Float[np.ndarray, " bits"], probes: int) -> Int[np.ndarray, " candidates"]:
        """The rows in the `probes` likeliest buckets."""
        if probes >= len(self._sizes):
            return self._rows
        codes = likeliest_codes(relaxed_code, probes)
        return self._rows[runs(self._starts[codes], self._sizes[codes])]


@functools.cache
def _corners(bits: int) -> Float[np.ndarray, "codes bits"]:
    return 2.0 * (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1) - 1


@functools.lru_cache(maxsize=64)
def _rank_pairs(lows: int, highs: int, count: int) -> tuple[np.ndarray, ...]:
    """The i-th best low half with the j-th best high half trails i * j - 1 other codes, so few pairs can qualify."""
    return np.nonzero(np.outer(np.arange(1, lows + 1), np.arange(1, highs + 1)) <= count)
