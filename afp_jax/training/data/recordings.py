"""Reads the recordings of a folder for training."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import numpy as np
import soxr

from afp_jax.audio.inputs import arrays, decode, files
from afp_jax.audio.simulation import tunes
from afp_jax.errors import AudioError, TrainingError
from afp_jax.machine import hardware, threads

KINDS = ("music", "speech", "noise", "responses")
FULL_SCALE = np.float32(32767)  # Sounds are held as int16.


class Sound(Protocol):
    """16-bit samples, in memory or read when they are asked for."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...


@dataclasses.dataclass(frozen=True, slots=True)
class Resampled:
    """A sound at `ratio` times its sample rate. A slice reads only the samples around it."""

    sound: Sound
    ratio: Fraction

    def __len__(self) -> int:
        return int(len(self.sound) * self.ratio)

    def __getitem__(self, span: slice) -> np.ndarray:
        (start, stop, _), (new, old) = span.indices(len(self)), self.ratio.as_integer_ratio()
        margin = 400  # The filter reaches no further than this many samples.
        first = max(0, start - margin) // new  # The two rates share a sample once in each such period.
        samples = soxr.resample(self.sound[first * old : (stop + margin) * old // new].astype(np.float32), old, new)
        return np.rint(samples[start - first * new : stop - first * new]).clip(-FULL_SCALE, FULL_SCALE).astype(np.int16)


def find(folder: Path, kind: str, warn: Callable[[str], None]) -> list[Path]:
    """Lists the files of a folder that may hold recordings of this kind."""
    if not folder.exists():
        raise TrainingError(f"{folder}: no such folder")
    paths = list(files.find_audio([folder], lambda _, error: warn(str(error))))
    if kind == "responses":  # The Aachen AIR database is MATLAB files.
        paths = [path for path in paths if path.suffix != ".mat"] + sorted(folder.rglob("*.mat"))
    return paths


def read(
    paths: Iterable[Path], kind: str, rate: int, warn: Callable[[str], None], cores: int | None = None
) -> Iterator[tuple[Path, np.ndarray]]:
    """Reads the files that can be read and are not silent, in their order. Up to 16 cores decode."""
    cores = cores or min(16, os.cpu_count() or 1)  # Each holds a whole file in memory.
    for path, result in threads.ahead(lambda path: _read_one(path, kind, rate), paths, cores):
        samples, warnings = result()
        for warning in warnings:
            warn(warning)
        if samples is not None:
            yield path, samples


def _read_one(path: Path, kind: str, rate: int) -> tuple[np.ndarray | None, list[str]]:
    # A response is cut to start this long before it first reaches this share of its peak.
    lead_seconds, direct_share, warnings = 0.002, 0.3, list[str]()
    try:
        samples = _read_matlab(path, rate) if path.suffix == ".mat" else decode.read(path, rate, warnings.append)
    except AudioError as error:
        return None, [str(error)]
    if kind == "responses":  # A delay would teach the model the wrong offset.
        direct = np.argmax(np.abs(samples) >= direct_share * np.abs(samples).max())
        samples = samples[max(0, direct - round(lead_seconds * rate)) :]
    return to_int16(samples) if samples.any() else None, warnings


def to_int16(samples: np.ndarray) -> np.ndarray:
    """Scales a sound to fill 16 bits, which take half the memory. Nothing downstream depends on the gain."""
    return np.rint(tunes.peak_normalize(samples) * FULL_SCALE).astype(np.int16)


def _read_matlab(path: Path, rate: int) -> np.ndarray:
    import scipy.io

    try:
        contents = scipy.io.loadmat(path, variable_names=["h_air", "air_info"], simplify_cells=True)
        return arrays.to_samples(np.ravel(contents["h_air"]), int(contents["air_info"]["fs"]), rate)
    except Exception as error:  # SciPy has no one error type for a file that it cannot parse.
        hardware.raise_if_machine_fault(error)
        raise AudioError(f"{path}: not an impulse response of the Aachen AIR database") from error
