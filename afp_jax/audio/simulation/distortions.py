"""Draws random music and random degradations of it, as pure JAX functions of one example."""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from afp_jax.audio.simulation.degradation import (
    RIPPLE_HERTZ,
    STRONGEST_PHONE,
    Degradation,
    Loudspeaker,
    Phone,
    hear,
    power,
)

# Noises and responses play at a speed between 1 / MAX_SPEED and MAX_SPEED, which makes many rooms out of one.
MAX_SPEED = 1.4


class Sources(NamedTuple):
    """Raw material for one example. Music and noise are `MAX_SPEED` times as long as the example."""

    music: Float[Array, "*batch source"]
    layer: Float[Array, "*batch source"]
    noise: Float[Array, "*batch 2 source"]
    room: Float[Array, "*batch room"]
    mic: Float[Array, "*batch mic"]


@dataclasses.dataclass(frozen=True)
class Distortions:
    """How often (`*_share`) and how strongly each distortion is applied."""

    semitones: int  # The music is transposed by up to this much, in the reference too.
    layer_share: float  # Another track or a voice is mixed in, in the reference too.
    noise_share: float
    min_snr_db: float
    max_snr_db: float
    room_share: float
    mic_share: float
    overdrive_share: float
    equalizer_db: float
    stretch_acoustics: bool
    offset_seconds: float
    speaker_share: float = 0.0  # The music alone loses its bass, before the noise joins it.
    phone_share: float = 0.0  # Gain control, noise suppression and a lossy codec each have this chance.
    clean_share: float = 0.0  # The clip is the music as it is, whatever the other shares say.

    @property
    def is_acoustic(self) -> bool:
        """Whether a clip ever differs from its music."""
        shares = self.noise_share, self.room_share, self.mic_share, self.overdrive_share
        return any((*shares, self.speaker_share, self.phone_share, self.equalizer_db))


def resample(
    samples: Float[Array, " source"], speed: Float[Array, ""], length: int, fastest: float | None = None
) -> Float[Array, " length"]:
    """Plays `samples` at `speed` by linear interpolation. Zeros follow its end.

    A TPU is quick at this only if it is told the `fastest` that the speed may be.
    """
    position = jnp.arange(length) * speed
    by_rows = functools.partial(interpolate_by_rows, fastest=fastest) if fastest else _interpolate_by_samples
    values = jax.lax.platform_dependent(samples, position, tpu=by_rows, default=_interpolate_by_samples)
    return jnp.where(position <= len(samples) - 1, values, 0)


def _interpolate_by_samples(samples: Float[Array, " source"], position: Float[Array, " length"]) -> Array:
    left = position.astype(jnp.int32)
    before, after = (jnp.take(samples, i, mode="clip").astype(jnp.float32) for i in (left, left + 1))
    return before + (position - left) * (after - before)


def interpolate_by_rows(samples: Float[Array, " source"], position: Float[Array, " length"], fastest: float) -> Array:
    """Takes whole rows of the source for each row of the result, and weighs all of their samples.

    That is hundreds of times the arithmetic, but a TPU is very slow to gather single samples.
    """
    row = 128  # This is the width of a TPU's registers.
    source, wanted = (jnp.pad(one, (0, -len(one) % row)).reshape(-1, row) for one in (samples, position))
    first, count = wanted[:, :1].astype(jnp.int32) // row, 1 + math.ceil(fastest + 1 / row)
    near = jnp.take(source, first + jnp.arange(count), axis=0, mode="clip").reshape(len(wanted), 1, -1)
    weights = jnp.maximum(0, 1 - jnp.abs((wanted - first * row)[..., None] - jnp.arange(count * row)))
    return (weights * near).sum(axis=-1).ravel()[: len(position)]


def mix(signal: Array, noise: Array, snr_db: Float[Array, ""]) -> Array:
    """Add `noise` at `snr_db` below `signal`."""
    return signal + noise * jnp.sqrt(power(signal) / power(noise)) * 10 ** (-snr_db / 20)


def add_white_noise(
    key: PRNGKeyArray, samples: Float[Array, " samples"], level: Float[Array, ""] | float
) -> Float[Array, " samples"]:
    """Adds Gaussian noise whose deviation is `level` times the sound's, so that 0.1 is 20 dB below it."""
    return samples + level * samples.std() * jax.random.normal(key, samples.shape)


def equalizer(key: PRNGKeyArray, bins: int, spread_db: float, tilt_db: float) -> Float[Array, " bins"]:
    """Random gains that vary smoothly over the top seven octaves, on a slope of up to `tilt_db` an octave."""
    bumps, slope = jax.random.split(key)
    octaves = jnp.arange(-7.0, 1.0)
    knots_db = spread_db * jax.random.normal(bumps, (8,)) + tilt_db * _uniform(slope, -1, 1) * (octaves + 3)
    with jax.ensure_compile_time_eval():
        octave = jnp.log2(jnp.linspace(0, 1, bins).clip(2.0**-7))
        interpolation = jnp.maximum(0, 1 - jnp.abs(octave - octaves[:, None]))
    return 10 ** (knots_db / 20) @ interpolation


def compose(key: PRNGKeyArray, sources: Sources, length: int, settings: Distortions) -> Float[Array, " length"]:
    """New music out of old: transposed, and with a second layer unless that is silent."""
    keys = iter(jax.random.split(key, 5))

    def transposed(samples: Array) -> Array:
        if not settings.semitones:
            return samples[:length].astype(jnp.float32)
        step, detune = jax.random.split(next(keys))
        semitones = jax.random.randint(step, (), -settings.semitones, settings.semitones + 1)
        # Most music is near concert pitch; the Laplace tails cover the rest.
        semitones += 0.1 * jax.random.laplace(detune).clip(-5, 5)
        return resample(samples, 2 ** (semitones / 12), length, 2 ** ((settings.semitones + 0.5) / 12))

    music = transposed(sources.music)
    if not settings.layer_share:
        return music
    return mix(music, transposed(sources.layer), _uniform(next(keys), -6, 10))


def degrade(
    key: PRNGKeyArray, music: Float[Array, " length"], sources: Sources, settings: Distortions, rate: int = 8000
) -> Float[Array, " length"]:
    """Degrades `music` at random, with noise.

    The convolutions are circular, so the first `room + mic` samples are a lead-in to be cut off.
    """
    if not settings.is_acoustic:
        return music
    # A stopped run resumes with the draws that it began with, so a new stage takes its keys after the others.
    keys = iter([*jax.random.split(key, 16), *jax.random.split(jax.random.fold_in(key, 16), 3)])
    length, bins = len(music), len(music) // 2 + 1

    def stretched(samples: Array, size: int) -> Array:
        return resample(
            samples, MAX_SPEED ** (_uniform(next(keys), -1, 1) * settings.stretch_acoustics), size, MAX_SPEED
        )

    def response(samples: Array, share: float) -> Array:
        return _sometimes(next(keys), share, stretched(samples, len(samples)), jnp.zeros(len(samples)).at[0].set(1))

    room = response(sources.room, settings.room_share)
    noise = mix(stretched(sources.noise[0], length), stretched(sources.noise[1], length), _uniform(next(keys), 0, 30))
    noise_colour = equalizer(next(keys), bins, settings.equalizer_db, settings.equalizer_db)
    snr_db = _uniform(next(keys), settings.min_snr_db, settings.max_snr_db)
    snr_db = _sometimes(next(keys), settings.noise_share, snr_db, jnp.inf)
    mic = response(sources.mic, settings.mic_share)
    colour = equalizer(next(keys), bins, settings.equalizer_db, settings.equalizer_db / 2)
    limit = _uniform(next(keys), 0.5, 2.5)
    limit = _sometimes(next(keys), settings.overdrive_share, limit, jnp.inf)
    speaker = _loudspeaker(next(keys), settings.speaker_share) if settings.speaker_share else None
    phone = _phone(next(keys), settings.phone_share) if settings.phone_share else None
    stages = Degradation(speaker, noise_colour, room, snr_db, mic, colour, limit, phone)
    recorded = hear(jnp.asarray(music), noise if settings.noise_share else None, stages, rate)
    return _sometimes(next(keys), settings.clean_share, music, recorded)


def make_pair(
    key: PRNGKeyArray, sources: Sources, *, length: int, kept: int, rate: int, settings: Distortions
) -> tuple[Float[Array, " kept"], Float[Array, " kept"]]:
    """A clean reference, and a clip of it that is degraded and starts a little early or late."""
    compose_key, degrade_key, offset_key = jax.random.split(key, 3)
    music = compose(compose_key, sources, length, settings)
    slack = round(settings.offset_seconds * rate)
    start = length - kept - slack
    clip_start = start + jax.random.randint(offset_key, (), -slack, slack + 1)
    clip = jax.lax.dynamic_slice(degrade(degrade_key, music, sources, settings, rate), (clip_start,), (kept,))
    return music[start : start + kept], clip


def _loudspeaker(key: PRNGKeyArray, share: float) -> Loudspeaker:
    """Draws a loudspeaker with a corner from 200 Hz to 2,000 Hz, or else one that changes nothing."""
    is_small, corner, order, ripple = jax.random.split(key, 4)
    small = Loudspeaker(
        200 * 10 ** _uniform(corner, 0, 1), _uniform(order, 2, 8), 4 * jax.random.normal(ripple, RIPPLE_HERTZ.shape)
    )
    return Loudspeaker(*(_sometimes(is_small, share, *pair) for pair in zip(small, Loudspeaker(0.0), strict=True)))


def _phone(key: PRNGKeyArray, share: float) -> Phone:
    """Each stage is on or off by itself, and as strong as a phone's at the most."""
    is_on, strength = jax.random.split(key)
    strongest = jnp.array(STRONGEST_PHONE)
    return Phone(*strongest * jax.random.uniform(strength, (3,), minval=0.3) * jax.random.bernoulli(is_on, share, (3,)))


def _uniform(key: PRNGKeyArray, low: float, high: float) -> Float[Array, ""]:
    return jax.random.uniform(key, minval=low, maxval=high)


def _sometimes(key: PRNGKeyArray, share: float, changed: Array, unchanged: Array | float) -> Array:
    if not share:  # Lets the compiler drop the work behind `changed`.
        return jnp.broadcast_to(unchanged, changed.shape)
    return jnp.where(jax.random.bernoulli(key, float(share)), changed, unchanged)
