"""The noises, rooms and microphones of an evaluation: recorded ones from folders, or else synthetic ones."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from afp_jax.audio.simulation import acoustics
from afp_jax.errors import AudioError
from afp_jax.evaluation.journal import Journal
from afp_jax.training.data import recordings

RATE = 16_000
UNSEEN = 7_300_000  # Training uses small seeds, so the sounds of these are new to every model.
MAX_RECORDINGS = 64  # So many recordings of each kind are used. More would bring more variety, and take more memory.


class Scene:
    """Reads or makes each kind of sound when a condition first needs it."""

    def __init__(
        self, journal: Journal, noise: Path | None = None, rooms: Path | None = None, mics: Path | None = None
    ) -> None:
        self._journal, self._folders = journal, {"noise": noise, "rooms": rooms, "microphones": mics}
        self._paths = {what: self._find(what, folder) for what, folder in self._folders.items() if folder}

    @functools.cached_property
    def noises(self) -> list[np.ndarray]:
        recorded = self._read("noise", self._paths.get("noise", []))
        return recorded or [acoustics.noise(UNSEEN + seed, 12, RATE) for seed in range(16)]

    @functools.cached_property
    def voices(self) -> list[np.ndarray]:
        folder = self._folders["noise"] or ""
        paths = [path for path in self._paths.get("noise", []) if "speech" in str(path.relative_to(folder)).lower()]
        recorded = self._read("speech", paths)
        talk = 3  # `acoustics.noise` is people talking when its seed leaves this over four.
        return recorded or [acoustics.noise(UNSEEN + 4 * seed + talk, 12, RATE) for seed in range(6)]

    @functools.cached_property
    def crowds(self) -> list[np.ndarray]:
        return [acoustics.crowd(UNSEEN + seed, 12, RATE, self.voices) for seed in range(8)]

    @functools.cached_property
    def rooms(self) -> list[np.ndarray]:
        recorded = self._read("rooms", self._paths.get("rooms", []))
        return recorded or [acoustics.room(UNSEEN + seed, RATE) for seed in range(MAX_RECORDINGS)]

    @functools.cached_property
    def mics(self) -> list[np.ndarray]:
        recorded = self._read("microphones", self._paths.get("microphones", []))
        return recorded or [acoustics.mic(UNSEEN + seed, RATE) for seed in range(MAX_RECORDINGS)]

    def rooms_near(self, t60_seconds: float) -> list[np.ndarray]:
        """Gives the rooms with about this reverberation time, or else the nearest one."""
        gaps = np.abs(self._t60s / t60_seconds - 1)
        tolerance = 0.15
        if gaps.min() > tolerance:
            nearest = self._t60s[gaps.argmin()]
            self._journal.note(f"No room has a T60 near {t60_seconds:g} s, so one of {nearest:.2f} s stands in.")
        return [room for room, gap in zip(self.rooms, gaps, strict=True) if gap <= max(tolerance, gaps.min())]

    @functools.cached_property
    def _t60s(self) -> np.ndarray:
        return np.array([reverberation_seconds(room) for room in self.rooms])

    def _find(self, what: str, folder: Path) -> list[Path]:
        if not folder.exists():
            raise AudioError(f"{folder}: no such folder")
        if not (paths := recordings.find(folder, _kind(what), self._journal.error)):
            raise AudioError(f"{folder}: holds no audio")
        return paths

    def _read(self, what: str, paths: Sequence[Path]) -> list[np.ndarray]:
        if not paths:
            self._journal.note(f"{what.capitalize()}: synthetic.")
            return []
        spread = paths[:: -(-len(paths) // MAX_RECORDINGS)]
        sounds = [sound for _, sound in recordings.read(spread, _kind(what), RATE, self._journal.error)]
        folder = self._folders.get(what, self._folders["noise"])
        if not sounds:
            raise AudioError(f"{folder}: its recordings of {what} are all silent or unreadable")
        self._journal.note(f"{what.capitalize()}: {len(sounds)} recorded, from {folder}.")
        return sounds


def reverberation_seconds(response: np.ndarray) -> float:
    """T60, from the time that the energy still to come takes to fall from -5 to -25 dB (Schroeder's integral)."""
    remaining = np.cumsum(response[::-1].astype(np.float64) ** 2)[::-1]
    start, end = np.searchsorted(-remaining, -remaining[0] * 10 ** (np.array([-5, -25]) / 10))
    return 3 * int(end - start) / RATE


def _kind(what: str) -> str:
    return "noise" if what in ("noise", "speech") else "responses"
