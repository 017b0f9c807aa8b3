"""The audio that a run draws from: recordings, split into a trained and a held-out part, and synthetic sound."""

import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from etils import epath
from ml_collections import ConfigDict

from afp_jax.audio.simulation import acoustics, tunes
from afp_jax.errors import TrainingError
from afp_jax.machine.remote import is_remote
from afp_jax.training.data import recordings
from afp_jax.training.data.recordings import Sound


@dataclasses.dataclass(frozen=True)
class Folders:
    """Each holds audio files, or a prepared data set."""

    music: epath.PathLike
    noise: epath.PathLike | None = None
    rooms: epath.PathLike | None = None
    mics: epath.PathLike | None = None
    speech: epath.PathLike | None = None
    validation: epath.PathLike | None = None  # With it, these tracks are the held-out ones, and all `music` trains.


@dataclasses.dataclass(frozen=True)
class Bank:
    """Sounds, and the chance of drawing each."""

    sounds: Sequence[Sound]
    cumulative_chances: np.ndarray

    @classmethod
    def of(cls, *groups: tuple[Sequence[Sound], float], by_length: bool = False) -> "Bank":
        """Join (sounds, share) groups. An empty group leaves its share to the others."""
        weights = []
        for sounds, share in groups:
            # The root is a compromise: long tracks hold more music, but should not crowd out the other styles.
            sizes = np.sqrt([len(sound) if by_length else 1 for sound in sounds])
            weights.append(max(share, 1e-9) * sizes / max(sizes.sum(), 1))
        chances = np.concatenate(weights).cumsum()
        return cls([sound for sounds, _ in groups for sound in sounds], chances / chances[-1])

    def draw(self, rng: np.random.Generator) -> Sound:
        return self.sounds[int(self.cumulative_chances.searchsorted(rng.random(), side="right"))]


@dataclasses.dataclass(frozen=True)
class Corpus:
    """The sounds of each kind that a crop draws from."""

    tracks: Sequence[Sound]  # The recorded part of `music`.
    spoken: Sequence[Sound]  # The part of `music` that is speech.
    music: Bank
    layers: Bank
    noise: Bank
    rooms: Bank
    mics: Bank

    def totals(self) -> dict[str, list[int]]:
        """The sounds and the samples of each kind."""
        banks = {"music": self.music, "noise": self.noise, "rooms": self.rooms, "mics": self.mics}
        return {name: [len(bank.sounds), sum(map(len, bank.sounds))] for name, bank in banks.items()}


def load(
    folders: Folders, config: ConfigDict, rate: int, warn: Callable[[str], None], trains: bool = True
) -> tuple[Corpus, Corpus]:
    """The corpus to train on and the held-out one, under the `data` section of the config.

    Unless the caller `trains`, the first gets only one synthetic sound of each kind, since they are slow to make.
    """
    music, noise = _open(folders.music, "music", rate, warn), _open(folders.noise, "noise", rate, warn)
    rooms, mics = (_open(folder, "responses", rate, warn) for folder in (folders.rooms, folders.mics))
    readers = _open(folders.speech, "speech", rate, warn)
    validation = _open(folders.validation, "music", rate, warn)
    if len(music) < 2 and not validation:
        raise TrainingError(f"{folders.music}: training needs two tracks or more, since some are held out")

    synthetic_seconds = 12.0
    max_talkers = 256  # Crowds are made of so many recordings at most, since those are read into memory.

    def corpus(held_out: bool) -> Corpus:
        def part(named: Sequence[tuple[str, Sound]], wanted: Callable[[str], bool] = bool) -> list[Sound]:
            return [
                sound
                for number, (name, sound) in enumerate(named)
                if (number % config.held_out_every == 1) == held_out and wanted(name)
            ]

        def is_speech(name: str) -> bool:
            return bool(config.speech_pattern and re.search(config.speech_pattern, name))

        def synthetic(make: Callable[..., np.ndarray], *seconds: float) -> list[np.ndarray]:
            count = config.synthetic_count
            trained_seeds = range(count if trains else 1)
            seeds = range(count, count + max(4, count // config.held_out_every)) if held_out else trained_seeds
            return [recordings.to_int16(make(seed, *seconds, rate)) for seed in seeds]

        tracks, spoken, share = part(music), part(readers), config.synthetic_share
        if validation:
            tracks = [sound for _, sound in (validation if held_out else music)]
        voices = part(noise, is_speech) + spoken
        talkers = [voice[:] for voice in (spoken or voices)[:max_talkers]] if config.crowd_share else []
        crowds = (
            synthetic(functools.partial(acoustics.crowd, voices=talkers), synthetic_seconds)
            if config.crowd_share
            else []
        )
        spoken_share = config.spoken_share if spoken else 0.0
        other_noise = 1 - config.crowd_share
        return Corpus(
            tracks=tracks,
            spoken=spoken,
            music=Bank.of(
                (tracks, 1 - config.synthetic_music_share - spoken_share),
                (synthetic(tunes.tune, synthetic_seconds), config.synthetic_music_share),
                (spoken, spoken_share),
                by_length=True,
            ),
            layers=Bank.of(
                (tracks, 0.55), (synthetic(tunes.singing, synthetic_seconds), 0.35), (voices, 0.25 if spoken else 0.1)
            ),
            noise=Bank.of(
                (voices, other_noise * (1 - share) * config.speech_share),
                (part(noise, lambda name: not is_speech(name)), other_noise * (1 - share) * (1 - config.speech_share)),
                (synthetic(acoustics.noise, synthetic_seconds), other_noise * share),
                (crowds, config.crowd_share),
            ),
            rooms=Bank.of((part(rooms), 1 - share), (synthetic(acoustics.room), share)),
            mics=Bank.of((part(mics), 1 - share), (synthetic(acoustics.mic), share)),
        )

    return corpus(held_out=False), corpus(held_out=True)


def _open(
    folder: epath.PathLike | None, kind: str, rate: int, warn: Callable[[str], None]
) -> Sequence[tuple[str, Sound]]:
    """Each recording's file name and sound. A plain folder is read into memory."""
    if folder is None:
        return []
    prepared = [other for other in recordings.KINDS if epath.Path(folder, f"afp_{other}").exists()]
    if kind in prepared:
        from afp_jax.training.data import datasets  # Plain folders need neither TFDS nor ArrayRecord.

        return datasets.open_sounds(epath.Path(folder), kind, rate, warn)
    if prepared or is_remote(folder):
        raise TrainingError(f"{folder}: holds no prepared {kind}; `afp prepare --kind={kind}` makes it")
    paths = recordings.find(Path(folder), kind, warn)
    named = [(path.name, sound) for path, sound in recordings.read(paths, kind, rate, warn)]
    if not named:
        raise TrainingError(f"{folder}: holds no audio that can be read")
    if len(named) < len(paths):
        warn(f"{folder}: {len(paths) - len(named):,} of {len(paths):,} files are skipped")
    return named
