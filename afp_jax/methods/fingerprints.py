"""What a model makes of a sound."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Fingerprints(NamedTuple):
    """One row for each segment that is not silent. The segment of row `i` starts `hops[i]` hops into the sound."""

    hops: Int[np.ndarray, " rows"]
    vectors: Float[np.ndarray, "rows dim"]
    relaxed_codes: Float[np.ndarray, "rows bits"]

    def select(self, rows: np.ndarray | slice) -> "Fingerprints":
        return Fingerprints(*(column[rows] for column in self))

    @staticmethod
    def join(blocks: "Iterable[Fingerprints]") -> "Fingerprints":
        return Fingerprints(*map(np.concatenate, zip(*blocks, strict=True)))
