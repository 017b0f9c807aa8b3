"""The audio that clips are cut from: tracks that every index holds, and others that none does."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from afp_jax.audio.inputs import files
from afp_jax.audio.simulation import acoustics, tunes
from afp_jax.errors import AudioError
from afp_jax.evaluation.clips import waveforms
from afp_jax.evaluation.clips.scene import RATE, UNSEEN
from afp_jax.evaluation.journal import Journal
from afp_jax.index.names import AmbiguousError, Names

LENGTH_TOLERANCE_SECONDS = 1.0


@dataclasses.dataclass(frozen=True)
class Source:
    """A track in the catalogue or out of it, whose samples are read only when a clip is cut from it."""

    name: str
    read: Callable[[], np.ndarray]


def from_file(path: Path) -> Source:
    return Source(os.path.abspath(path), functools.partial(waveforms.opening, path))


def known(catalogues: Sequence[Names], music: Iterable[Path] | None, journal: Journal) -> list[Source]:
    """The files under `music`, or else the first catalogue's own, that are in all of `catalogues`."""
    paths = [Path(name) for name in catalogues[0].tracks] if music is None else _find(music, journal)
    lengths = {path: seconds for path in paths if (seconds := _indexed_seconds(path, catalogues))}
    if not lengths:
        what = "the indexes have no track in common" if music is None else "none of the music is in every index"
        raise AudioError(f"there is nothing to cut clips from: {what}")
    present = {path: seconds for path, seconds in lengths.items() if os.path.isfile(path)}
    if not present:
        raise AudioError(
            f"{next(iter(lengths))}: no such file, and no other track is on disk, so name the music's folder"
        )
    for count, why in ((len(paths) - len(lengths), "in every index"), (len(lengths) - len(present), "on disk")):
        if count:
            journal.note(f"Left out: {count:,} of {len(paths):,} tracks, which are not {why}.")
    journal.note(f"Music: {len(present):,} indexed track{'s' * (len(present) != 1)}.")
    return [Source(os.path.abspath(path), functools.partial(_as_indexed, path, n)) for path, n in present.items()]


def strangers(
    catalogues: Sequence[Names], folders: Iterable[Path] | None, seconds: float, journal: Journal
) -> list[Source]:
    """Lists the tracks in `folders` that no index holds. Without folders, it makes synthetic ones of this length."""
    count = 16
    if folders is None:
        journal.note("Out of catalogue: synthetic tunes and noise. Music of the same style is harder to reject.")
        makers = [tunes.tune, tunes.tune, tunes.tune, acoustics.noise]
        return [
            Source(f"synthetic {n}", functools.partial(makers[n % 4], UNSEEN + 1000 + n + n // 4, seconds, RATE))
            for n in range(count)
        ]
    indexed = {os.path.realpath(name) for names in catalogues for name in names.tracks}
    paths = _find(folders, journal)
    unknown = [path for path in paths if os.path.realpath(path) not in indexed]
    if not unknown:
        raise AudioError(f"{paths[0]}: is in an index, as are all the other out-of-catalogue tracks")
    left_out = f", without {len(paths) - len(unknown):,} that an index holds" * (len(unknown) < len(paths))
    journal.note(f"Out of catalogue: {len(unknown):,} track{'s' * (len(unknown) != 1)}{left_out}.")
    return [from_file(path) for path in unknown]


def _find(given: Iterable[Path], journal: Journal) -> list[Path]:
    given = list(given)
    for path in given:
        if not os.path.exists(path):
            raise AudioError(f"{path}: no such file or folder")
    paths = [Path(os.path.abspath(path)) for path in files.find_audio(given, lambda _, error: journal.error(error))]
    if not paths:
        raise AudioError(f"{', '.join(map(str, given)) or 'an empty list'}: holds no audio")
    return paths


def _indexed_seconds(path: Path, catalogues: Sequence[Names]) -> float | None:
    """None unless every catalogue has one track of this name, and they are equally long."""
    try:
        lengths = [track.seconds for names in catalogues if (track := names.find(str(path)))]
    except AmbiguousError:
        return None
    return lengths[0] if len(lengths) == len(catalogues) and np.ptp(lengths) <= LENGTH_TOLERANCE_SECONDS else None


def _as_indexed(path: Path, seconds: float) -> np.ndarray:
    samples = waveforms.opening(path)
    if abs(len(samples) / RATE - min(seconds, waveforms.PLACING.opening_seconds)) > LENGTH_TOLERANCE_SECONDS:
        raise AudioError(f"{path}: is not the audio that was indexed under that name, which lasts {seconds:.1f} s")
    return samples
