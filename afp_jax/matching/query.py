"""The sound that is searched for: a clip, a window of a stream, or a stored track."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Self

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.methods.fingerprints import Fingerprints, Purpose, join, select

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter


@dataclasses.dataclass(frozen=True, eq=False)
class Query:
    """It lasts from `start` to `end`, in seconds. It is fingerprinted at a warp when that is first asked for.

    A query without samples has only the fingerprints that are `known`, and cannot be warped.
    """

    model: "AnyFingerprinter"
    start: float
    end: float
    known: dict[Warp, Fingerprints]
    samples: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, np.float32))
    purpose: Purpose = Purpose.CLIP

    @classmethod
    def of_chunks(
        cls, model: "AnyFingerprinter", chunks: Iterable[np.ndarray], name: object, purpose: Purpose, keep_samples: bool
    ) -> Self:
        """Fingerprints a clip, whose errors call it `name`."""
        kept, length = [np.zeros(0, np.float32)], 0

        def counted() -> Iterator[np.ndarray]:
            nonlocal length
            for chunk in chunks:
                length += len(chunk)
                kept.extend([chunk] * keep_samples)
                yield chunk

        plain: Fingerprints = join(model.stream(counted(), name, purpose))  # type: ignore[type-var, assignment]
        return cls(model, 0.0, length / model.rate, {Warp(): plain}, np.concatenate(kept), purpose)

    def fingerprints(self, warp: Warp) -> Fingerprints:
        if warp not in self.known:
            self.known[warp] = self.model.unwarped(self.samples, warp, self.purpose)
        return self.known[warp]

    def time_of(self, hops: np.ndarray, warp: Warp) -> np.ndarray:
        """Gives the middle of the sound behind the fingerprints at these hops."""
        return self.start + (hops * self.model.hop_seconds + self.model.reach_seconds / 2) / warp.tempo

    def windows(self, seconds: float) -> list["Query"]:
        """Cuts the query into windows of this length, which overlap by half or more."""
        spare, plain, hop_seconds = self.end - self.start - seconds, self.fingerprints(Warp()), self.model.hop_seconds
        if spare <= 0:
            return [self]
        windows, rate = [], self.model.rate
        # An even hop keeps the rows of a query that has only every second one on its window's even hops.
        firsts = 2 * np.ceil(np.linspace(0, spare, 1 + math.ceil(2 * spare / seconds)) / hop_seconds / 2).astype(int)
        for first in firsts.tolist():
            skipped = first * hop_seconds
            rows = select(plain, slice(*plain.hops.searchsorted([first, first + seconds / hop_seconds])))  # type: ignore[type-var]
            start, samples = self.start + skipped, self.samples[round(skipped * rate) :][: round(seconds * rate)]
            known: dict[Warp, Fingerprints] = {Warp(): rows._replace(hops=rows.hops - first)}
            windows.append(Query(self.model, start, min(start + seconds, self.end), known, samples, self.purpose))
        return windows
