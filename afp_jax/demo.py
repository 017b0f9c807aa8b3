"""A first try: index some music, then search for degraded clips of it and for a stranger."""

import dataclasses
import itertools
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from afp_jax.audio import acoustics, decode, files, tunes
from afp_jax.errors import AudioError
from afp_jax.index import Index
from afp_jax.results import Result

log = logging.getLogger("afp_jax")

RATE = 16_000
TUNES = 12
MAX_FILES = 20
MAX_SECONDS = 600  # Clips come from no later than this, to keep a long file out of memory.
STRANGER_SEED = 1_000_000  # The shipped model was trained on tunes of small seeds, so these are new to it.
# Seconds, signal-to-noise ratio in decibels, whether there is a room, and whether a phone records a small loudspeaker.
CONDITIONS = (
    (1, 10, False, False),
    (1, 10, True, False),
    (2, 5, True, False),
    (3, 0, False, False),
    (5, 0, True, True),
)


@dataclasses.dataclass(frozen=True)
class Trial:
    condition: str
    track: str | None  # None for a stranger.
    offset: float
    result: Result

    @property
    def is_right(self) -> bool:
        return self.track == (self.result.match and self.result.match.track)


def run(folder: str | None, seed: int) -> Iterator[Trial]:
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as scratch:
        if folder is None:
            paths = [Path(scratch, f"tune-{number:02}.wav") for number in range(1, TUNES + 1)]
            for number, path in enumerate(paths, 1):
                soundfile.write(path, tunes.tune(STRANGER_SEED + number, 30, RATE), RATE)
        else:
            paths = list(
                itertools.islice(files.find_audio([folder], lambda _, error: log.error("%s", error)), MAX_FILES)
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
        yield _trial(index, rng, None, tunes.tune(STRANGER_SEED, 30, RATE), 5, 10, True, False)


def _opening(path: Path) -> np.ndarray:
    chunks, length = [], 0
    for chunk in decode.stream(path, RATE, log.warning):
        chunks.append(chunk)
        if (length := length + len(chunk)) > MAX_SECONDS * RATE:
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
    starts = rng.integers(RATE, len(music) - seconds * RATE, size=3)
    start = max(starts, key=lambda start: music[start : start + RATE].std())  # Not a pause.
    seed = STRANGER_SEED + int(rng.integers(1000))
    responses = [acoustics.room(seed, RATE), acoustics.mic(seed, RATE)] if in_room else []
    played = music[start - RATE : start + seconds * RATE]
    speaker, phone = (acoustics.speaker(seed), acoustics.phone(seed)) if by_phone else (None, None)
    noise = acoustics.noise(seed, 8, RATE)
    clip = acoustics.record(rng, played, noise, snr_db, *responses, speaker=speaker, phone=phone, rate=RATE)[RATE:]
    condition = f"{seconds} s, {snr_db} dB over noise{', in a room' * in_room}{', small speaker' * by_phone}"
    return Trial(condition, track, start / RATE, index.search(clip, rate=RATE))
