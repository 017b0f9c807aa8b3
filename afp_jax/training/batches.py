"""Batches of pairs: the host only crops, and the device distorts."""

import dataclasses
import functools
import math

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from afp_jax.audio.distortions import STRETCH, Distortions, Sources, make_pair
from afp_jax.errors import TrainingError
from afp_jax.methods.base import Method
from afp_jax.training.corpus import Bank, Corpus

ROOM_SECONDS = 0.9
MIC_SECONDS = 0.05
AUDIBLE_RMS = 100  # Of 16-bit samples: -50 dB.


@dataclasses.dataclass(frozen=True)
class Batcher:
    """Makes crops of `length` samples, whose last `kept` samples become a pair."""

    rate: int
    length: int
    kept: int
    distortions: Distortions

    @classmethod
    def from_config(cls, config: ConfigDict, method: Method) -> "Batcher":
        data, distortions = config.data, Distortions(**config.distortions)
        kept = method.segment_samples + (data.segments - 1) * data.stride_hops * method.hop_samples
        needed = kept / method.rate + 2 * distortions.offset_seconds + ROOM_SECONDS + MIC_SECONDS
        if data.crop_seconds < needed:
            raise TrainingError(f"config.data.crop_seconds must be at least {needed:.3f} to hold a crop's segments")
        return cls(method.rate, round(data.crop_seconds * method.rate), kept, distortions)

    def crop(self, corpus: Corpus, rng: np.random.Generator, count: int) -> Sources:
        fastest = max(STRETCH, 2 ** ((self.distortions.semitones + 0.5) / 12))
        source = math.ceil(self.length * fastest)

        def excerpts(bank: Bank, count: int) -> np.ndarray:
            return np.stack([_excerpt(sound, rng, source) for sound in bank.draw(rng, count)])

        def responses(bank: Bank, seconds: float) -> np.ndarray:
            size = round(seconds * self.rate)
            return np.stack([np.pad(sound[:size], (0, max(0, size - len(sound)))) for sound in bank.draw(rng, count)])

        return Sources(
            music=excerpts(corpus.music, count),  # type: ignore[arg-type]
            layer=excerpts(corpus.layers, count),  # type: ignore[arg-type]
            noise=excerpts(corpus.noise, 2 * count).reshape(count, 2, source),  # type: ignore[arg-type]
            room=responses(corpus.rooms, ROOM_SECONDS),  # type: ignore[arg-type]
            mic=responses(corpus.mics, MIC_SECONDS),  # type: ignore[arg-type]
        )

    def pairs(
        self, key: PRNGKeyArray, sources: Sources
    ) -> tuple[Float[Array, "crops kept"], Float[Array, "crops kept"]]:
        """References and their degraded clips."""
        pair = functools.partial(
            make_pair, length=self.length, kept=self.kept, rate=self.rate, settings=self.distortions
        )
        return jax.vmap(pair)(jax.random.split(key, len(sources.music)), sources)


def _excerpt(sound: np.ndarray, rng: np.random.Generator, length: int) -> np.ndarray:
    """A random stretch, audible if a few tries find one. A short sound is looped."""
    if len(sound) < length:
        sound = np.tile(sound, length // len(sound) + 2)
    for start in rng.integers(len(sound) - length + 1, size=4):
        excerpt = sound[start : start + length]
        if excerpt[length // 4 : length // 2 : 37].std() > AUDIBLE_RMS:
            break
    return excerpt
