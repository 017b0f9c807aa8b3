"""Batches of pairs: the host only crops, and the device distorts."""

import dataclasses
import functools
import math

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from afp_jax.audio.simulation.distortions import MAX_SPEED, Distortions, Sources, make_pair
from afp_jax.errors import TrainingError
from afp_jax.methods.base import Method
from afp_jax.models.parallel import per_example
from afp_jax.training.data.corpus import Bank, Corpus


@dataclasses.dataclass(frozen=True)
class Cropping:
    """Says what a crop takes from its sounds.

    Attributes:
      room_seconds: The length of a room's response. A longer one keeps more echoes, and needs a longer crop.
      mic_seconds: The length of a microphone's response.
      audible_rms: A quieter excerpt of 16-bit samples is drawn again. This is -50 dB.
    """

    room_seconds: float = 0.9
    mic_seconds: float = 0.05
    audible_rms: int = 100


CROPPING = Cropping()


@dataclasses.dataclass(frozen=True)
class Batcher:
    """Makes crops of `length` samples, whose last `kept` samples become a pair."""

    rate: int
    length: int
    kept: int
    distortions: Distortions

    @classmethod
    def from_config(cls, config: ConfigDict, method: Method) -> "Batcher":
        """A config that leaves `data.segments` at its default gets as many of them as its crops hold."""
        data, distortions = config.data, Distortions(**config.distortions)
        fewest = 1 if data.segments == method.default_config().data.segments else data.segments
        for segments in range(data.segments, fewest - 1, -1):
            kept = method.segment_samples + (segments - 1) * data.stride_hops * method.hop_samples
            needed = kept / method.rate + 2 * distortions.offset_seconds + CROPPING.room_seconds + CROPPING.mic_seconds
            if needed <= data.crop_seconds:
                return cls(method.rate, round(data.crop_seconds * method.rate), kept, distortions)
        raise TrainingError(f"config.data.crop_seconds must be at least {needed:.3f} to hold a crop's segments")

    def crop(self, corpus: Corpus, seeds: tuple[int, ...], rows: range) -> Sources:
        """These rows of a batch. A row follows from the seeds and its number, whichever host makes it."""
        crops = (self._crop(corpus, np.random.default_rng([*seeds, row])) for row in rows)
        return Sources(*map(np.stack, zip(*crops, strict=True)))  # type: ignore[arg-type]

    def shapes(self, count: int) -> Sources:
        """Gives the shapes in a batch of `count` crops."""
        source = math.ceil(self.length * max(MAX_SPEED, 2 ** ((self.distortions.semitones + 0.5) / 12)))
        room, mic = round(CROPPING.room_seconds * self.rate), round(CROPPING.mic_seconds * self.rate)
        # Sound that is never heard is not read.
        layer, noise = (
            source if share else 1 for share in (self.distortions.layer_share, self.distortions.noise_share)
        )
        sizes = (source,), (layer,), (2, noise), (room,), (mic,)
        return Sources(*(jax.ShapeDtypeStruct((count, *size), np.int16) for size in sizes))  # type: ignore[arg-type]

    @functools.cached_property
    def _sizes(self) -> list[int]:
        return [column.shape[-1] for column in self.shapes(1)]

    def _crop(self, corpus: Corpus, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        music, layer, noise, room, mic = self._sizes
        # The host decides which crops have a second layer, so that it reads none for the others.
        has_layer = layer > 1 and rng.random() < self.distortions.layer_share
        return (
            _excerpt(corpus.music, rng, music),
            _excerpt(corpus.layers, rng, layer) if has_layer else np.zeros(layer, np.int16),
            np.stack([_excerpt(corpus.noise, rng, noise) for _ in range(2)]),
            _opening(corpus.rooms, rng, room),
            _opening(corpus.mics, rng, mic),
        )

    def pairs(
        self, key: PRNGKeyArray, sources: Sources
    ) -> tuple[Float[Array, "crops kept"], Float[Array, "crops kept"]]:
        """References and their degraded clips."""
        pair = functools.partial(
            make_pair, length=self.length, kept=self.kept, rate=self.rate, settings=self.distortions
        )
        return per_example(
            lambda _, *rows: jax.vmap(pair)(*rows), None, jax.random.split(key, len(sources.music)), sources
        )


def _opening(bank: Bank, rng: np.random.Generator, length: int) -> np.ndarray:
    samples = bank.draw(rng)[:length]
    return np.concatenate([samples, np.zeros(length - len(samples), np.int16)])


def _excerpt(bank: Bank, rng: np.random.Generator, length: int) -> np.ndarray:
    """Cuts a random excerpt, audible if a few tries find one. A short sound is looped."""
    if length == 1:
        return np.zeros(1, np.int16)
    sound = bank.draw(rng)
    if len(sound) < length:
        sound = np.tile(sound[:], length // len(sound) + 2)
    for start in rng.integers(len(sound) - length + 1, size=4):
        excerpt = sound[start : start + length]
        if excerpt[length // 4 : length // 2 : 37].std() > CROPPING.audible_rms:
            break
    return excerpt
