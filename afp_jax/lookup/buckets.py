"""Binary codes, the order in which to probe them, and a table from codes to rows."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.postings import runs


def pack(relaxed_codes: Float[np.ndarray, "... bits"]) -> Int[np.ndarray, "..."]:
    """Bit `i` of the code is set where element `i` is positive.

    >>> int(pack(np.array([0.3, -0.2, 0.9])))
    5
    """
    return (relaxed_codes > 0) @ (1 << np.arange(relaxed_codes.shape[-1]))


def deepened(codes: Int[np.ndarray, " rows"], vectors: np.ndarray, extra_bits: int) -> Int[np.ndarray, " rows"]:
    """Longer codes, whose lowest bits are the signs of each vector's first elements. They split a bucket in place.

    >>> deepened(np.array([0b101]), np.array([[0.4, -0.1, 0.2]]), 2).tolist() == [0b101_01]
    True
    """
    return (codes.astype(np.int64) << extra_bits | pack(vectors[:, :extra_bits])).astype(np.uint32)


def relaxed_deepened(
    relaxed_codes: Float[np.ndarray, "segments bits"], vectors: Float[np.ndarray, "segments dim"], extra_bits: int
) -> Float[np.ndarray, "segments more_bits"]:
    """The relaxed form of the `deepened` codes."""
    return np.concatenate([vectors[:, :extra_bits], relaxed_codes], axis=1, dtype=np.float32)


def likeliest_codes(relaxed_codes: Float[np.ndarray, "segments bits"], count: int) -> Int[np.ndarray, "segments count"]:
    """The `count` corners of the cube nearest to each relaxed code, nearest first.

    >>> likeliest_codes(np.array([[0.3, -0.2, 0.9]]), 3).tolist()
    [[5, 7, 4]]
    """
    half = relaxed_codes.shape[1] // 2
    (low, low_costs), (high, high_costs) = map(_by_cost, (relaxed_codes[:, :half], relaxed_codes[:, half:]))
    low_ranks, high_ranks = _rank_pairs(low.shape[1], high.shape[1], count)
    best = np.argsort(low_costs.take(low_ranks, axis=1) + high_costs.take(high_ranks, axis=1))[:, :count]
    segments = np.arange(len(best))[:, None]
    return low[segments, low_ranks[best]] | high[segments, high_ranks[best]] << half


class Buckets(NamedTuple):
    """Rows grouped by their code: those of code `c` are `rows[starts[c] : starts[c + 1]]`."""

    starts: Int[np.ndarray, " codes_and_one"]
    rows: Int[np.ndarray, " rows"]

    @classmethod
    def of(cls, codes: Int[np.ndarray, " rows"], bits: int) -> "Buckets":
        starts = np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=1 << bits))])
        return cls(starts.astype(np.uint32), np.argsort(codes, kind="stable").astype(np.uint32))

    def positions(self, codes: Int[np.ndarray, "segments probes"]) -> list[Int[np.ndarray, " candidates"]]:
        """Lists where the rows that have one of each segment's codes lie in `rows`."""
        starts = self.starts[codes].astype(int)
        sizes = self.starts[codes + 1] - starts
        positions, ends = runs(starts.ravel(), sizes.ravel()), sizes.sum(axis=1).cumsum().tolist()
        return [positions[first:end] for first, end in itertools.pairwise([0, *ends])]

    def probe(self, codes: Int[np.ndarray, "segments probes"]) -> list[Int[np.ndarray, " candidates"]]:
        """Lists the rows that have one of each segment's codes."""
        return [self.rows[own] for own in self.positions(codes)]


def _by_cost(relaxed_codes: Float[np.ndarray, "segments bits"]) -> tuple[np.ndarray, np.ndarray]:
    """Gives all codes, nearest first, and their costs. Integers that hold both sort far faster than an argsort runs."""
    bits = relaxed_codes.shape[1]
    unit = (1 << 29 - bits) / (np.abs(relaxed_codes).sum(axis=1).max(initial=0) + 1e-9)
    costs = (-unit * relaxed_codes @ _corners(bits).T).astype(np.int32)
    ordered = np.sort(costs << bits | np.arange(1 << bits, dtype=np.int32))
    return ordered & (1 << bits) - 1, (ordered >> bits) / unit


@functools.cache
def _corners(bits: int) -> Float[np.ndarray, "codes bits"]:
    return (2 * (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1) - 1).astype(np.float32)


@functools.lru_cache(maxsize=256)
def _rank_pairs(lows: int, highs: int, count: int) -> tuple[np.ndarray, ...]:
    """The i-th best low half with the j-th best high half trails i * j - 1 other codes, so few pairs can qualify."""
    return np.nonzero(np.outer(np.arange(1, lows + 1), np.arange(1, highs + 1)) <= count)
