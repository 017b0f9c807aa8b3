"""A first try: index some music, then search for degraded clips of it and for one that is not indexed."""

import dataclasses
import itertools
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from afp_jax.audio.inputs import decode, files
from afp_jax.audio.simulation import acoustics, tunes
from afp_jax.errors import AudioError
from afp_jax.index import Index
from afp_jax.results import Result

log = logging.getLogger("afp_jax")

# Seconds, signal-to-noise ratio in decibels, whether there is a room, and whether a phone records a small loudspeaker.
CONDITIONS = (
    (1, 10, False, False),
    (1, 10, True, False),
    (2, 5, True, False),
    (3, 0, False, False),
    (5, 0, True, True),
)


@dataclasses.dataclass(frozen=True)
class Demo:
    """The size of the demo. More music would make it slower.

    Attributes:
      rate: The sample rate of its clips, in Hz.
      tunes: The synthetic tunes that it indexes, if it is given no music.
      max_files: The most files that it takes from a folder.
      max_seconds: Clips come from no later than this, to keep a long file out of memory.
      first_seed: The shipped model was trained on tunes of small seeds, so those from here on are new to it.
    """

    rate: int = 16_000
    tunes: int = 12
    max_files: int = 20
    max_seconds: int = 600
    first_seed: int = 1_000_000


DEMO = Demo()


@dataclasses.dataclass(frozen=True)
class Trial:
    """One clip of the demo, with its right answer and the search's result."""

    condition: str
    track: str | None  # An out-of-catalogue clip has none.
    offset: float
    result: Result

    @property
    def is_right(self) -> bool:
        return self.track == (self.result.match and self.result.match.track)


def run(folder: str | None, seed: int) -> Iterator[Trial]:
    """Indexes a folder or synthetic tunes, and gives the trial of each clip as it ends."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as scratch:
        if folder is None:
            paths = [Path(scratch, f"tune-{number:02}.wav") for number in range(1, DEMO.tunes + 1)]
            for number, path in enumerate(paths, 1):
                soundfile.write(path, tunes.tune(DEMO.first_seed + number, 30, DEMO.rate), DEMO.rate)
        else:
            paths = list(
                itertools.islice(files.find_audio([folder], lambda _, error: log.error("%s", error)), DEMO.max_files)
            )
        index = Index.create(Path(scratch, "index"))
        index.add(paths, progress=True)
        longest = max(seconds for seconds, *_ in CONDITIONS)
        tracks = [track for track in index.tracks() if track.seconds >= longest + 2]
        if not tracks:
            raise AudioError(f"{folder}: holds no audio of {longest + 2} s or more")
        log.info("Indexed %d tracks.", index.info().tracks)
        for condition, number in zip(CONDITIONS, itertools.cycle(rng.permutation(len(tracks)))):
            name = tracks[number].track
            yield _trial(index, rng, name, _opening(Path(name)), *condition)
        yield _trial(index, rng, None, tunes.tune(DEMO.first_seed, 30, DEMO.rate), 5, 10, True, False)


def _opening(path: Path) -> np.ndarray:
    chunks, length = [], 0
    for chunk in decode.stream(path, DEMO.rate, log.warning):
        chunks.append(chunk)
        if (length := length + len(chunk)) > DEMO.max_seconds * DEMO.rate:
            break
    return np.concatenate(chunks)


def _trial(
    index: Index,
    rng: np.random.Generator,
    track: str | None,
    music: np.ndarray,
    seconds: int,
    snr_db: int,
    in_room: bool,
    by_phone: bool,
) -> Trial:
    starts = rng.integers(DEMO.rate, len(music) - seconds * DEMO.rate, size=3)
    start = max(starts, key=lambda start: music[start : start + DEMO.rate].std())  # The loudest start is no pause.
    seed = DEMO.first_seed + int(rng.integers(1000))
    responses = [acoustics.room(seed, DEMO.rate), acoustics.mic(seed, DEMO.rate)] if in_room else []
    played = music[start - DEMO.rate : start + seconds * DEMO.rate]
    speaker, phone = (acoustics.speaker(seed), acoustics.phone(seed)) if by_phone else (None, None)
    noise = acoustics.noise(seed, 8, DEMO.rate)
    heard = acoustics.record(rng, played, noise, snr_db, *responses, speaker=speaker, phone=phone, rate=DEMO.rate)
    condition = f"{seconds} s, {snr_db} dB over noise{', in a room' * in_room}{', small speaker' * by_phone}"
    return Trial(condition, track, start / DEMO.rate, index.search(heard[DEMO.rate :], rate=DEMO.rate))
