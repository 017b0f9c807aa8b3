"""Makes one clip out of a track: warped, played with noise in a room, recorded, and compressed."""

import io
from collections.abc import Sequence

import numpy as np
import soundfile
import soxr

from afp_jax.audio.simulation import acoustics, tunes
from afp_jax.audio.simulation.degradation import Degradation, Loudspeaker, degrade_from_silence
from afp_jax.audio.timing.vocoder import stretch
from afp_jax.evaluation.clips.conditions import Condition
from afp_jax.evaluation.clips.scene import RATE, Scene

LEAD = RATE  # The music is already playing, so a clip opens with the echoes of what came before.
_ENCODINGS = {  # Each gives about 16 kbit/s.
    "mp3": {"format": "MP3", "compression_level": 0.9, "bitrate_mode": "VARIABLE"},
    "opus": {"format": "OGG", "subtype": "OPUS", "compression_level": 0.96},
}


def make_clip(
    rng: np.random.Generator, track: np.ndarray, level: float, condition: Condition, scene: Scene
) -> tuple[float, np.ndarray] | None:
    """A random offset in `track`, whose deviation is `level`, and the clip from there. None if it has no room."""
    speed, tempo, semitones = (float(rng.choice(one)) for one in (condition.speed, condition.tempo, condition.pitch))
    length = round(condition.seconds * RATE)
    before, after = round(LEAD * speed * tempo), int(np.ceil(length * speed * tempo)) + 2
    if len(track) < before + after:
        return None
    # A pause or a fade tests nothing, so a clip's first second needs this share of the track's level.
    audible_share, tries = 0.1, 50
    starts = rng.integers(before, len(track) - after + 1, tries)
    start = next((int(one) for one in starts if track[one:][: min(RATE, after)].std() > audible_share * level), None)
    if start is None:
        return None
    music = warp(track[start - before : start + after], RATE, speed, tempo, semitones)
    music = np.pad(music, (0, max(0, LEAD + length - len(music))))[: LEAD + length]
    if condition.no_music:
        music = acoustics.looped(rng, _pick(rng, scene.noises), len(music))
    clip = tunes.peak_normalize(_record(rng, music.astype(np.float32), condition, scene)[LEAD:])
    return start / RATE, _compress(clip, condition.codec) if condition.codec else clip


def warp(music: np.ndarray, rate: int, speed: float = 1, tempo: float = 1, semitones: float = 0) -> np.ndarray:
    """Plays music at another speed, tempo and pitch. A change of pitch is one of speed, with the tempo put back."""
    pitch = 2 ** (semitones / 12)
    if tempo != pitch:  # A search restores the clip with a longer window, so it cannot simply retrace these steps.
        music = stretch(music, rate, pitch / tempo, window_seconds=0.064)
    return music if speed * pitch == 1 else soxr.resample(music, rate * speed * pitch, rate)


def _record(rng: np.random.Generator, music: np.ndarray, condition: Condition, scene: Scene) -> np.ndarray:
    """Music and noise ring in one room, and their ratio is that at the microphone, over the clip alone."""
    noise, stages = None, Degradation()
    if condition.noise == "white":
        noise = rng.standard_normal(len(music), np.float32)
    elif condition.noise:
        noises = getattr(scene, {"speech": "voices", "crowd": "crowds", "noise": "noises"}[condition.noise])
        noise = acoustics.looped(rng, _pick(rng, noises), len(music)).astype(np.float32)
    if condition.room:
        rooms = scene.rooms_near(condition.t60_seconds) if condition.t60_seconds else scene.rooms
        stages = stages._replace(room=tunes.peak_normalize(_pick(rng, rooms)))
    if condition.noise:
        stages = stages._replace(snr_db=rng.uniform(*condition.snr_db))
    if condition.mic:
        stages = stages._replace(mic=tunes.peak_normalize(_pick(rng, scene.mics)))
    if condition.lowcut:
        stages = stages._replace(speaker=Loudspeaker(float(rng.choice(condition.lowcut))))
    if condition.phone:
        stages = stages._replace(phone=acoustics.phone(int(rng.integers(1 << 31))))
    if noise is None and not (condition.room or condition.mic or condition.lowcut or condition.phone):
        return music
    return degrade_from_silence(music, noise, stages, RATE, LEAD)


def _compress(clip: np.ndarray, codec: str) -> np.ndarray:
    file = io.BytesIO()
    soundfile.write(file, clip, RATE, **_ENCODINGS[codec])
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0][: len(clip)]


def _pick(rng: np.random.Generator, sounds: Sequence[np.ndarray]) -> np.ndarray:
    return sounds[int(rng.integers(len(sounds)))]
