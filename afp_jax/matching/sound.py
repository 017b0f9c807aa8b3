"""The sound that is matched: a clip, a stretch of a stream, or a stored track."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
from jaxtyping import Float, Int

from afp_jax.audio.unwarp import Warp
from afp_jax.methods.fingerprints import Fingerprints, Purpose, join, select

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter


@dataclasses.dataclass(frozen=True)
class Sound:
    """It lasts from `start` to `end`, in seconds. It is fingerprinted at a warp when that is first asked for."""

    model: "AnyFingerprinter"
    start: float
    end: float
    samples: np.ndarray
    purpose: Purpose = Purpose.CLIP
    known: dict[Warp, Fingerprints] = dataclasses.field(default_factory=dict)

    @classmethod
    def of_samples(cls, model: "AnyFingerprinter", samples: np.ndarray, purpose: Purpose, start: float = 0.0) -> Self:
        return cls(model, start, start + len(samples) / model.rate, samples, purpose)

    @classmethod
    def of_chunks(
        cls, model: "AnyFingerprinter", chunks: Iterable[np.ndarray], name: object, purpose: Purpose, keep_samples: bool
    ) -> Self:
        """A clip, whose errors call it `name`. Only one that is to be warped need keep its samples."""
        kept, length = [np.zeros(0, np.float32)], 0

        def counted() -> Iterator[np.ndarray]:
            nonlocal length
            for chunk in chunks:
                length += len(chunk)
                kept.extend([chunk] * keep_samples)
                yield chunk

        plain: Fingerprints = join(model.stream(counted(), name, purpose))  # type: ignore[type-var, assignment]
        return cls(model, 0.0, length / model.rate, np.concatenate(kept), known={Warp(): plain})

    @classmethod
    def of_fingerprints(cls, model: "AnyFingerprinter", fingerprints: Fingerprints, seconds: float) -> Self:
        """A sound whose samples are not kept, and which therefore cannot be warped."""
        return cls(model, 0.0, seconds, np.zeros(0, np.float32), known={Warp(): fingerprints})

    def fingerprints(self, warp: Warp) -> Fingerprints:
        if warp not in self.known:
            self.known[warp] = self.model.unwarped(self.samples, warp, self.purpose)
        return self.known[warp]

    def heard_at(self, warps: Iterable[Warp]) -> Self:
        """The same sound, once it has been fingerprinted at each of these warps."""
        for warp in warps:
            self.fingerprints(warp)
        return self

    def times(self, hops: Int[np.ndarray, " rows"], warp: Warp) -> Float[np.ndarray, " rows"]:
        """The middle of the sound behind each fingerprint at these hops."""
        return self.start + (hops * self.model.hop_seconds + self.model.reach_seconds / 2) / warp.tempo

    def between(self, start: float, end: float, warp: Warp) -> Fingerprints:
        """The fingerprints whose middles lie between two times."""
        whole = self.fingerprints(warp)
        times = self.times(whole.hops, warp)
        return select(whole, slice(times.searchsorted(start), times.searchsorted(end, "right")))  # type: ignore[type-var]
