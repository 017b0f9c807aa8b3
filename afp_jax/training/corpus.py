"""The audio that a run draws from: recordings, split into a trained and a held-out part, and synthetic sound."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

from afp_jax.audio import acoustics, decode, files, tunes
from afp_jax.errors import AudioError, TrainingError

SYNTHETIC_SECONDS = 12.0
FULL_SCALE = np.float32(32767)  # Sounds are held as int16.


@dataclasses.dataclass(frozen=True)
class Folders:
    music: Path
    noise: Path | None = None
    rooms: Path | None = None
    mics: Path | None = None


@dataclasses.dataclass(frozen=True)
class Bank:
    """Sounds, and the chance of drawing each."""

    sounds: Sequence[np.ndarray]
    chances: np.ndarray

    @classmethod
    def of(cls, *groups: tuple[Sequence[np.ndarray], float], by_length: bool = False) -> "Bank":
        """Join (sounds, share) groups. An empty group leaves its share to the others."""
        weights = []
        for sounds, share in groups:
            # The root is a compromise: long tracks hold more music, but should not crowd out the other styles.
            sizes = np.sqrt([len(sound) if by_length else 1 for sound in sounds])
            weights.append(max(share, 1e-9) * sizes / max(sizes.sum(), 1))
        chances = np.concatenate(weights)
        return cls([sound for sounds, _ in groups for sound in sounds], chances / chances.sum())

    def draw(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        return [self.sounds[i] for i in rng.choice(len(self.sounds), count, p=self.chances)]


@dataclasses.dataclass(frozen=True)
class Corpus:
    tracks: Sequence[np.ndarray]  # The recorded part of `music`.
    music: Bank
    layers: Bank
    noise: Bank
    rooms: Bank
    mics: Bank


def load(folders: Folders, config: ConfigDict, rate: int, warn: Callable[[str], None]) -> tuple[Corpus, Corpus]:
    """The corpus to train on and the held-out one, under the `data` section of the config."""
    music, noise, rooms, mics = (_read(folder, rate, warn) for folder in dataclasses.astuple(folders))
    if len(music) < 2:
        raise TrainingError(f"{folders.music}: training needs two tracks or more, since some are held out")

    def corpus(held_out: bool) -> Corpus:
        def part(recordings: dict[Path, np.ndarray], wanted: Callable[[Path], bool] = bool) -> list[np.ndarray]:
            return [
                sound
                for number, (path, sound) in enumerate(recordings.items())
                if (number % config.held_out_every == 1) == held_out and wanted(path)
            ]

        def is_speech(path: Path) -> bool:
            return bool(config.speech_pattern and re.search(config.speech_pattern, path.name))

        def synthetic(make: Callable[..., np.ndarray], *seconds: float) -> list[np.ndarray]:
            count = config.synthetic_count
            seeds = range(count, count + max(4, count // config.held_out_every)) if held_out else range(count)
            return [_to_int16(make(seed, *seconds, rate)) for seed in seeds]

        tracks, speech, share = part(music), part(noise, is_speech), config.synthetic_share
        return Corpus(
            tracks=tracks,
            music=Bank.of(
                (tracks, 1 - config.synthetic_music_share),
                (synthetic(tunes.tune, SYNTHETIC_SECONDS), config.synthetic_music_share),
                by_length=True,
            ),
            layers=Bank.of((tracks, 0.55), (synthetic(tunes.singing, SYNTHETIC_SECONDS), 0.35), (speech, 0.1)),
            noise=Bank.of(
                (speech, (1 - share) * config.speech_share),
                (part(noise, lambda path: not is_speech(path)), (1 - share) * (1 - config.speech_share)),
                (synthetic(acoustics.noise, SYNTHETIC_SECONDS), share),
            ),
            rooms=Bank.of((part(rooms), 1 - share), (synthetic(acoustics.room), share)),
            mics=Bank.of((part(mics), 1 - share), (synthetic(acoustics.mic), share)),
        )

    return corpus(held_out=False), corpus(held_out=True)


def _read(folder: Path | None, rate: int, warn: Callable[[str], None]) -> dict[Path, np.ndarray]:
    """Every audible recording in `folder`."""
    if folder is None:
        return {}
    if not folder.exists():
        raise TrainingError(f"{folder}: no such folder")
    recordings = {}
    for path in files.find_audio([folder], lambda _, error: warn(str(error))):
        try:
            samples = decode.read(path, rate, warn)
        except AudioError as error:
            warn(str(error))
            continue
        if samples.any():
            recordings[path] = _to_int16(samples)
    if not recordings:
        raise TrainingError(f"{folder}: holds no audio that can be read")
    return recordings


def _to_int16(samples: np.ndarray) -> np.ndarray:
    """At full scale, in half the memory. Nothing downstream depends on the gain."""
    return np.rint(tunes.peak_normalize(samples) * FULL_SCALE).astype(np.int16)
