"""Synthetic noises, rooms and microphones, which stand in for recorded ones or add to them."""

import functools
from collections.abc import Sequence

import numpy as np

from afp_jax.audio.simulation import tunes
from afp_jax.audio.simulation.degradation import (
    STRONGEST_PHONE,
    Degradation,
    Loudspeaker,
    Phone,
    degrade_from_silence,
    hear,
)


def noise(seed: int, seconds: float, rate: int) -> np.ndarray:
    """Synthesises a background noise.

    Args:
      seed: Chooses the noise. Seeds give in turn a rumble or hiss that swells, a machine, clatter, and people talking.
      seconds: The length.
      rate: The sample rate in Hz.

    Returns:
      The mono float32 samples.
    """
    rng = np.random.default_rng([seed, 2])
    make = (_wash, _machine, _clatter, _talk)[seed % 4]
    return tunes.peak_normalize(make(rng, round(seconds * rate), rate))


def crowd(seed: int, seconds: float, rate: int, voices: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Synthesises 4 to 40 people who talk at once in a hall, near and far, at times with the clatter of dishes.

    Args:
      seed: The same seed gives the same crowd.
      seconds: The length.
      rate: The sample rate in Hz.
      voices: Recordings at `rate` from which the talkers are cut. Without any, the talkers are synthetic.

    Returns:
      The mono float32 samples.
    """
    rng, length = np.random.default_rng([seed, 5]), round(seconds * rate)
    voices = voices or [_talk(rng, length, rate) for _ in range(2)]
    talk = np.zeros(length, np.float32)
    for _ in range(round(4 * 10 ** rng.random())):
        voice = looped(rng, voices[int(rng.integers(len(voices)))], length).astype(np.float32)
        talk += voice / (voice.std() + 1e-9) * rng.lognormal(0, 0.5)
    talk = talk / (talk.std() + 1e-9) + rng.uniform(0, 0.3) * (_clatter, _wash)[seed % 2](rng, length, rate)
    return tunes.peak_normalize(hear(talk, None, Degradation(room=room(seed, rate)), rate))


def room(seed: int, rate: int) -> np.ndarray:
    """Synthesises a room, with direct sound, early echoes, and a tail whose high frequencies die first.

    Args:
      seed: Chooses the room. Its reverberation time lies between 0.15 and 1.8 s.
      rate: The sample rate in Hz.

    Returns:
      An impulse response of one second.
    """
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
    """Synthesises a small microphone, as a band-pass filter with bumps.

    Args:
      seed: Chooses the microphone.
      rate: The sample rate in Hz.

    Returns:
      A minimum-phase impulse response of a sixteenth of a second.
    """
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
    """Takes `length` samples from a random place, and goes round as often as that needs."""
    return np.take(samples, rng.integers(len(samples)) + np.arange(length), mode="wrap")


def speaker(seed: int) -> Loudspeaker:
    """Draws a small loudspeaker, whose bass is gone under 500 to 1,500 Hz.

    Args:
      seed: Chooses the loudspeaker.

    Returns:
      A value for the argument `speaker` of `record`.
    """
    return Loudspeaker(np.random.default_rng([seed, 6]).uniform(500, 1500))


def phone(seed: int) -> Phone:
    """Draws a phone, whose gain control, noise suppression and codec are each from mild to strong.

    Args:
      seed: Chooses the phone.

    Returns:
      A value for the argument `phone` of `record`.
    """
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
    """Simulates a recording of music in noise.

    Args:
      rng: Chooses the excerpt of the noise.
      music: The mono samples that are played.
      noise: Mono samples, which are looped if they are too short.
      snr_db: The level of the music over that of the noise, in decibels.
      *responses: Impulse responses through which both pass, such as a `room` and a `mic`.
      speaker: Plays the music, before the noise joins it.
      phone: Processes the recording.
      rate: The sample rate in Hz, which the speaker and the phone need.

    Returns:
      As many samples as the music has, scaled so that they do not clip.

    Examples:
      >>> music, rng = tunes.tune(1, seconds=2), np.random.default_rng(0)
      >>> record(rng, music, noise(0, 2, 16_000), 0, room(0, 16_000), speaker=speaker(0)).shape
      (32000,)
    """
    size = 1 + sum(len(response) - 1 for response in responses)
    spectra = (np.fft.rfft(response, 2 << size.bit_length()) for response in responses)
    in_turn = np.fft.irfft(functools.reduce(np.multiply, spectra))[:size] if responses else None
    stages = Degradation(speaker, snr_db=snr_db, mic=in_turn, phone=phone)
    return tunes.peak_normalize(degrade_from_silence(np.asarray(music), looped(rng, noise, len(music)), stages, rate))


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
