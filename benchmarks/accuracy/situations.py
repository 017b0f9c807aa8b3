"""Counts the right answers of `search`, `monitor` and `duplicates` in small, hard situations of real music and speech.

A situation indexes a few tracks, and returns a check. The check asks its question, and says if the answer is right.
"""

import argparse
import dataclasses
import functools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soxr

from afp_jax import Index, Result
from afp_jax.audio.inputs import decode, files
from afp_jax.audio.simulation import acoustics
from afp_jax.audio.timing.vocoder import stretch
from afp_jax.matching.calibration import MIN_CONFIDENCE
from benchmarks.common.tables import print_header, print_row

RATE = 16_000
SONG_SECONDS = 30
MIN_SONGS = 5  # No situation takes more.
Check = Callable[[], bool]


@functools.lru_cache(maxsize=200)
def read(path: Path) -> np.ndarray:
    """Decodes up to the first minute of a file."""
    return decode.read(path, RATE, print)[: 60 * RATE].copy()


def _level(samples: np.ndarray) -> np.ndarray:
    return (0.1 * samples / (samples.std() or 1)).astype(np.float32)


def _cut(samples: np.ndarray, start_seconds: float, seconds: float = SONG_SECONDS) -> np.ndarray:
    return samples[round(start_seconds * RATE) :][: round(seconds * RATE)]


@dataclasses.dataclass
class Studio:
    """Draws the sounds of one situation. It takes each of its `songs` once, and each has `SONG_SECONDS` or more."""

    rng: np.random.Generator
    songs: list[Path]
    voices: Sequence[Path]
    scratch: Path

    def music(self, seconds: float) -> np.ndarray:
        song = read(self.songs.pop(self.rng.integers(len(self.songs))))
        return _level(_cut(song, self.rng.uniform(0, len(song) / RATE - seconds), seconds))

    def talk(self, seconds: float) -> np.ndarray:
        voice = read(self.voices[int(self.rng.integers(len(self.voices)))])
        return _level(acoustics.looped(self.rng, voice, round(seconds * RATE)))

    def other(self) -> np.ndarray:
        """Draws a few seconds of music or talk that no index holds."""
        return (self.music if self.rng.random() < 0.5 else self.talk)(self.rng.uniform(3, 6))

    def in_a_room(self, samples: np.ndarray) -> np.ndarray:
        seed = int(self.rng.integers(1 << 30, 1 << 31))
        noise, responses = acoustics.noise(seed, 5, RATE), (acoustics.room(seed, RATE), acoustics.mic(seed, RATE))
        return acoustics.record(self.rng, samples, noise, self.rng.uniform(3, 15), *responses)

    def heard(self, *pieces: np.ndarray) -> np.ndarray:
        """Joins pieces, and plays them in a noisy room one time in two."""
        return (self.in_a_room if self.rng.random() < 0.5 else _level)(np.concatenate(pieces))

    def index(self, *tracks: np.ndarray) -> tuple[Index, list[str]]:
        """Indexes tracks under names in a random order, so that no tie goes the right way by itself."""
        index = Index.create(Path(tempfile.mkdtemp(dir=self.scratch), "index"))
        names = [f"track {number}" for number in self.rng.permutation(len(tracks))]
        for name, samples in zip(names, tracks, strict=True):
            index.add_samples(name, samples, rate=RATE)
        return index, names

    def adverts(self) -> list[np.ndarray]:
        """Draws three adverts of 14 s, which differ in 1 to 3 s of their words."""
        bed, script, seconds = 0.4 * self.music(14), self.talk(14), self.rng.uniform(1, 3)
        versions, start = [script.copy() for _ in range(3)], self.rng.uniform(0, 14 - seconds)
        for version in versions:
            words = _cut(version, start, seconds)
            words[:] = self.talk(4)[: len(words)]
        return [bed + version for version in versions]


def _named(result: Result) -> str | None:
    return result.match.track if result.match else None


def _sure(result: Result) -> list[str]:
    return [candidate.track for candidate in result.candidates if candidate.confidence >= MIN_CONFIDENCE]


def _times(*pieces: np.ndarray) -> list[float]:
    """The time at which each piece ends, when they are joined."""
    return (np.cumsum([len(piece) for piece in pieces]) / RATE).tolist()


def version(studio: Studio) -> Check:
    """A clip holds one of three adverts that differ in a few words, and only that one is accepted."""
    adverts = studio.adverts()
    (index, names), clip = studio.index(*adverts), studio.heard(studio.other(), adverts[0], studio.other())
    return lambda: _sure(index.search(clip, rate=RATE)) == names[:1]


def copies(studio: Studio) -> Check:
    """A clip holds only the theme of four shows, so all are accepted, in the order of their names."""
    theme = studio.music(12)
    index, names = studio.index(*(np.concatenate([studio.other(), theme]) for _ in range(4)))
    clip = studio.heard(_cut(theme, studio.rng.uniform(1, 3), studio.rng.uniform(3, 8)))
    return lambda: _sure(index.search(clip, rate=RATE)) == sorted(names)


def cut_down(studio: Studio) -> Check:
    """A clip holds all of a cut-down, which is named before the song that it was cut from."""
    song = studio.music(25)
    part = _cut(song, studio.rng.uniform(2, 10), 9)
    (index, names), clip = studio.index(part, song), studio.heard(studio.other(), part, studio.other())
    return lambda: _named(index.search(clip, rate=RATE)) == names[0]


def hum(studio: Studio) -> Check:
    """A clip ends in a tone, as one of two adverts does. The words still name the other."""
    adverts, tone = studio.adverts(), _level(np.sin(np.arange(6 * RATE) * 2 * np.pi * 1000 / RATE))
    index, names = studio.index(adverts[0], np.concatenate([adverts[1], tone]))
    clip = np.concatenate([adverts[0], tone])
    return lambda: _named(index.search(clip, rate=RATE)) == names[0]


def snatch(studio: Studio) -> Check:
    """A clip holds a second or two of a track among other sound, and the match has its edges."""
    song = studio.music(SONG_SECONDS)
    pieces = studio.other(), _cut(song, studio.rng.uniform(1, 25), studio.rng.uniform(1, 2)), studio.other()
    (index, _), clip = studio.index(song), np.concatenate(pieces)

    def check() -> bool:
        match = index.search(clip, rate=RATE).match
        return match is not None and np.allclose((match.query_start, match.query_end), _times(*pieces)[:2], 0, 0.3)

    return check


def loop(studio: Studio) -> Check:
    """A clip holds two rounds of a bar that a track plays five times, so it has four places."""
    bar = studio.music(studio.rng.uniform(1.5, 3))
    (index, _), clip = studio.index(np.concatenate([studio.other(), *[bar] * 5, studio.other()])), np.tile(bar, 2)

    def check() -> bool:
        match = index.search(clip, rate=RATE).match
        return match is not None and len(match.offsets) == 4

    return check


def dropout(studio: Studio) -> Check:
    """A stream loses part of a second of a song. That is one play, at a tempo of exactly 1."""
    song, lost = studio.music(SONG_SECONDS), studio.rng.uniform(0.2, 0.8)
    (index, _), stream = studio.index(song), studio.heard(_cut(song, 1, 13), _cut(song, 14 + lost))
    return lambda: [play.tempo for play in index.monitor(stream, rate=RATE)] == [1]


def fast_play(studio: Studio) -> Check:
    """A stream is monitored with `warp`, and holds one play at another speed."""
    song, speed = studio.music(SONG_SECONDS), studio.rng.uniform(1.05, 1.2)
    play = soxr.resample(_cut(song, 2, 20), RATE * speed, RATE)
    (index, _), stream = studio.index(song), studio.heard(_cut(studio.other(), 0, studio.rng.uniform(1, 3)), play)

    def check() -> bool:
        tempos = [play.tempo for play in index.monitor(stream, rate=RATE, warp=True)]
        return len(tempos) == 1 and abs(tempos[0] / speed - 1) < 0.003

    return check


def unwarped(studio: Studio) -> Check:
    """A clip is searched for with `warp`, and has ratios of exactly 1."""
    song = studio.music(SONG_SECONDS)
    clip = studio.heard(_cut(song, studio.rng.uniform(1, 20), studio.rng.uniform(1, 5)))
    index, _ = studio.index(song)

    def check() -> bool:
        match = index.search(clip, rate=RATE, warp=True).match
        return match is not None and match.tempo == match.pitch == 1

    return check


def sped_up(studio: Studio) -> Check:
    """A short clip plays at another speed. Its two ratios are equal, and right within 1 %."""
    song, speed = studio.music(SONG_SECONDS), studio.rng.uniform(1.03, 1.2)
    part = _cut(song, studio.rng.uniform(1, 20), studio.rng.uniform(1, 3))
    (index, _), clip = studio.index(song), soxr.resample(part, RATE * speed, RATE)

    def check() -> bool:
        match = index.search(clip, rate=RATE, warp=True).match
        return match is not None and match.tempo == match.pitch and abs(match.tempo / speed - 1) < 0.01

    return check


def stretched(studio: Studio) -> Check:
    """A clip plays at another tempo, and has a pitch of exactly 1."""
    song = studio.music(SONG_SECONDS)
    clip = stretch(_cut(song, studio.rng.uniform(1, 20), 5), RATE, studio.rng.uniform(1.03, 1.2))
    index, _ = studio.index(song)

    def check() -> bool:
        match = index.search(clip, rate=RATE, warp=True).match
        return match is not None and match.pitch == 1 != match.tempo

    return check


def medley(studio: Studio) -> Check:
    """A medley holds a hissing part of a song, which `duplicates` lists once, with its edges."""
    song = studio.music(SONG_SECONDS)
    part = _cut(song, studio.rng.uniform(1, 10), 15) + _level(studio.rng.standard_normal(15 * RATE)) / 10
    pieces = studio.other(), part, studio.other()
    index, names = studio.index(np.concatenate(pieces), song)

    def check() -> bool:
        spans = [
            (one.track_start, one.track_end) if one.track == names[0] else (one.other_start, one.other_end)
            for one in index.duplicates()
        ]
        return len(spans) == 1 and np.allclose(spans[0], _times(*pieces)[:2], 0, 0.5)

    return check


SITUATIONS = version, copies, cut_down, hum, snatch, loop, dropout, fast_play, unwarped, sped_up, stretched, medley


def main() -> None:
    named = {situation.__name__: situation for situation in SITUATIONS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path)
    parser.add_argument("speech", type=Path)
    parser.add_argument("--draws", type=int, default=30, help="of each situation")
    parser.add_argument("--situations", nargs="+", choices=named, default=list(named))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    songs, voices = (list(files.find_audio([folder], print)) for folder in (arguments.music, arguments.speech))
    songs = [song for song in songs if len(read(song)) >= SONG_SECONDS * RATE]
    if len(songs) < MIN_SONGS or not voices:
        parser.error(f"it needs {MIN_SONGS} tracks of {SONG_SECONDS} s or more, and a recording of speech")
    print_header("situation", "draws", "right")
    for name in arguments.situations:
        rng = np.random.default_rng([arguments.seed, *name.encode()])
        with tempfile.TemporaryDirectory() as scratch:
            studios = (Studio(rng, songs.copy(), voices, Path(scratch)) for _ in range(arguments.draws))
            print_row(f"`{name}`", arguments.draws, sum(named[name](studio)() for studio in studios))


if __name__ == "__main__":
    main()
