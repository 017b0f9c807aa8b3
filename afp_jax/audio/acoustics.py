"""Synthetic noises, rooms and microphones, which stand in for recorded ones or add to them."""

import functools
from collections.abc import Sequence

import numpy as np

from afp_jax.audio import tunes
from afp_jax.audio.path import STRONGEST_PHONE, Loudspeaker, Path, Phone, hear, hear_from_silence


def noise(seed: int, seconds: float, rate: int) -> np.ndarray:
    """By turns: a rumble or hiss that swells and fades, a machine, clatter, and people talking."""
    rng = np.random.default_rng([seed, 2])
    make = (_wash, _machine, _clatter, _talk)[seed % 4]
    return tunes.peak_normalize(make(rng, round(seconds * rate), rate))


def crowd(seed: int, seconds: float, rate: int, voices: Sequence[np.ndarray] = ()) -> np.ndarray:
    """From 4 to 40 people who talk at once in a hall, near and far, and at times the clatter of their dishes.

    The talkers are stretches of `voices`, or else synthetic.
    """
    rng, length = np.random.default_rng([seed, 5]), round(seconds * rate)
    voices = voices or [_talk(rng, length, rate) for _ in range(2)]
    talk = np.zeros(length, np.float32)
    for _ in range(round(4 * 10 ** rng.random())):
        voice = looped(rng, voices[int(rng.integers(len(voices)))], length).astype(np.float32)
        talk += voice / (voice.std() + 1e-9) * rng.lognormal(0, 0.5)
    talk = talk / (talk.std() + 1e-9) + rng.uniform(0, 0.3) * (_clatter, _wash)[seed % 2](rng, length, rate)
    return tunes.peak_normalize(hear(talk, None, Path(room=room(seed, rate)), rate))


def room(seed: int, rate: int) -> np.ndarray:
    """A second of impulse response: direct sound, early echoes, and a tail whose highs die first."""
    rng = np.random.default_rng([seed, 3])
    time = np.arange(rate) / rate
    decay = np.log(1000) / np.exp(rng.uniform(np.log(0.15), np.log(1.8)))
    hiss = rng.standard_normal(rate)
    lows = tunes.smooth(hiss, max(2, rate // 1000))
    tail = 2 * lows * np.exp(-decay * time) + (hiss - lows) * np.exp(-decay * rng.uniform(1, 2) * time)
    tail *= time > rng.uniform(0.002, 0.02)
    response = tail / np.linalg.norm(tail) * 10 ** (rng.uniform(-6, 12) / 20)
    response[rng.integers(1, rate // 25, 6)] += rng.uniform(-0.6, 0.6, 6)
    response[0] = 1
    return tunes.peak_normalize(response)


def mic(seed: int, rate: int) -> np.ndarray:
    """The minimum-phase impulse response of a small microphone or loudspeaker: a bumpy band-pass."""
    rng = np.random.default_rng([seed, 4])
    size = 2 * (rate // 32)
    hertz = np.fft.rfftfreq(size, 1 / rate).clip(15)
    bumps = np.interp(np.log(hertz), np.linspace(np.log(50), np.log(8000), 16), rng.normal(0, 0.4, 16))
    band = np.log1p((rng.uniform(50, 450) / hertz) ** 4) + np.log1p((hertz / rng.uniform(2500, 9000)) ** 6)
    cepstrum = np.fft.irfft(bumps - band / 2)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return tunes.peak_normalize(np.fft.irfft(np.exp(np.fft.rfft(cepstrum))))


def looped(rng: np.random.Generator, samples: np.ndarray, length: int) -> np.ndarray:
    """`length` samples from a random place, going round as often as it takes."""
    return np.take(samples, rng.integers(len(samples)) + np.arange(length), mode="wrap")


def speaker(seed: int) -> Loudspeaker:
    """A small loudspeaker, whose bass is gone under 500 to 1,500 Hz."""
    return Loudspeaker(np.random.default_rng([seed, 6]).uniform(500, 1500))


def phone(seed: int) -> Phone:
    """A phone whose gain control, noise suppression and codec are each from mild to strong."""
    return Phone(*(np.random.default_rng([seed, 7]).uniform(0.3, 1, 3) * STRONGEST_PHONE).tolist())


def record(
    rng: np.random.Generator,
    music: np.ndarray,
    noise: np.ndarray,
    snr_db: float,
    *responses: np.ndarray,
    speaker: Loudspeaker | None = None,
    phone: Phone | None = None,
    rate: int = 16_000,
) -> np.ndarray:
    """Mixes `music` with a random stretch of `noise` at `snr_db`, and passes both through each impulse response.

    A `speaker` plays the music before the noise joins it, and a `phone` processes the recording. Both need the `rate`.
    """
    size = 1 + sum(len(response) - 1 for response in responses)
    spectra = (np.fft.rfft(response, 2 << size.bit_length()) for response in responses)
    in_turn = np.fft.irfft(functools.reduce(np.multiply, spectra))[:size] if responses else None
    path = Path(speaker, snr_db=snr_db, mic=in_turn, phone=phone)
    return tunes.peak_normalize(hear_from_silence(np.asarray(music), looped(rng, noise, len(music)), path, rate))


def _wander(rng: np.random.Generator, length: int, knots: int) -> np.ndarray:
    return np.interp(np.linspace(0, knots, length), np.arange(knots + 1), rng.standard_normal(knots + 1))


def _wash(rng: np.random.Generator, length: int, rate: int) -> np.ndarray:
    hertz = np.fft.rfftfreq(length, 1 / rate).clip(40)
    shape = hertz ** -rng.uniform(0, 1) * np.exp(0.5 * _wander(rng, len(hertz), 24))
    samples = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * shape, length)
    return samples / samples.std() * np.exp(rng.uniform(0, 0.6) * _wander(rng, length, 1 + 3 * length // rate))


def _machine(rng: np.random.Generator, length: int, rate: int) -> np.ndarray:
    hertz = rng.uniform(30, 140) * np.exp(rng.uniform(0, 0.1) * _wander(rng, length, 1 + length // rate))
    phase = 2 * np.pi * np.cumsum(hertz) / rate
    hum = np.sum([rng.random() * np.sin(harmonic * phase) for harmonic in rng.integers(1, 20, 5)], axis=0)
    return hum + rng.uniform(0.7, 2) * _wash(rng, length, rate)


def _clatter(rng: np.random.Generator, length: int, rate: int) -> np.ndarray:
    time = np.arange(rate // 3) / rate
    samples = np.concatenate([_wash(rng, length, rate), np.zeros(len(time))])
    for start in rng.integers(length, size=1 + 4 * length // rate):
        ring = np.sin(2 * np.pi * rng.uniform(200, 3800, (3, 1)) * time).sum(axis=0)
        strike = rng.random() * ring + rng.standard_normal(len(time)) * np.exp(-60 * time)
        samples[start : start + len(time)] += rng.exponential(3) * strike * np.exp(-rng.uniform(12, 60) * time)
    return samples[:length]


def _talk(rng: np.random.Generator, length: int, rate: int) -> np.ndarray:
    ticks = 1 + 200 * length // rate

    def talker() -> np.ndarray:
        pitch = rng.uniform(44, 60) + 2.5 * tunes.smooth(_wander(rng, ticks, 1 + ticks // 40), 20)
        return tunes.voice(rng, pitch, tunes.syllables(rng, ticks, 0.08, 0.3), length, rate)

    return np.sum([talker() for _ in range(rng.integers(1, 5))], axis=0)
