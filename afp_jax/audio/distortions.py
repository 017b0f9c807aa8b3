"""What happens to music between a loudspeaker and a recording, as pure JAX functions of one example."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

# Noises and responses play at a speed between 1 / STRETCH and STRETCH, which makes many rooms out of one.
STRETCH = 1.4
_ACOUSTIC = ("noise_share", "room_share", "mic_share", "overdrive_share", "equalizer_db")


class Sources(NamedTuple):
    """Raw material for one example. Music and noise are `STRETCH` times as long as the example."""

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


def resample(samples: Float[Array, " source"], speed: Float[Array, ""], length: int) -> Float[Array, " length"]:
    """Play `samples` at `speed` by linear interpolation; zeros follow its end."""
    position = jnp.arange(length) * speed
    left = position.astype(jnp.int32)
    before, after = (jnp.take(samples, i, mode="clip").astype(jnp.float32) for i in (left, left + 1))
    return jnp.where(position <= len(samples) - 1, before + (position - left) * (after - before), 0)


def mix(signal: Array, noise: Array, snr_db: Float[Array, ""]) -> Array:
    """Add `noise` at `snr_db` below `signal`. By Parseval, both may be samples or both spectra."""
    return signal + noise * jnp.sqrt(_power(signal) / _power(noise)) * 10 ** (-snr_db / 20)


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
    """New music out of old: transposed, and at times with a second layer."""
    keys = iter(jax.random.split(key, 5))

    def transposed(samples: Array) -> Array:
        if not settings.semitones:
            return samples[:length].astype(jnp.float32)
        step, detune = jax.random.split(next(keys))
        semitones = jax.random.randint(step, (), -settings.semitones, settings.semitones + 1)
        # Most music is near concert pitch; the Laplace tails cover the rest.
        semitones += 0.1 * jax.random.laplace(detune).clip(-5, 5)
        return resample(samples, 2 ** (semitones / 12), length)

    music = transposed(sources.music)
    if not settings.layer_share:
        return music
    layered = mix(music, transposed(sources.layer), _uniform(next(keys), -6, 10))
    return _sometimes(next(keys), settings.layer_share, layered, music)


def degrade(
    key: PRNGKeyArray, music: Float[Array, " length"], sources: Sources, settings: Distortions
) -> Float[Array, " length"]:
    """Play `music` and noise in a room and record them.

    The convolutions are circular, so the first `room + mic` samples are a lead-in to be cut off.
    """
    if not any(getattr(settings, name) for name in _ACOUSTIC):
        return music
    keys = iter(jax.random.split(key, 16))
    length = len(music)

    def stretched(samples: Array, size: int) -> Array:
        return resample(samples, STRETCH ** (_uniform(next(keys), -1, 1) * settings.stretch_acoustics), size)

    def response(samples: Array, share: float) -> Complex[Array, " bins"]:
        return _sometimes(next(keys), share, jnp.fft.rfft(stretched(samples, len(samples)), length), 1)

    bins = length // 2 + 1
    room = response(sources.room, settings.room_share)
    noise = mix(stretched(sources.noise[0], length), stretched(sources.noise[1], length), _uniform(next(keys), 0, 30))
    colour = equalizer(next(keys), bins, settings.equalizer_db, settings.equalizer_db)
    heard = jnp.fft.rfft(music) * room
    snr_db = _uniform(next(keys), settings.min_snr_db, settings.max_snr_db)
    heard = _sometimes(next(keys), settings.noise_share, mix(heard, jnp.fft.rfft(noise) * colour * room, snr_db), heard)
    heard *= response(sources.mic, settings.mic_share)
    heard *= equalizer(next(keys), bins, settings.equalizer_db, settings.equalizer_db / 2)
    recorded = jnp.fft.irfft(heard, length)
    recorded /= jnp.sqrt(_power(recorded))
    limit = _uniform(next(keys), 0.5, 2.5)
    return _sometimes(next(keys), settings.overdrive_share, recorded.clip(-limit, limit), recorded)


def make_pair(
    key: PRNGKeyArray, sources: Sources, *, length: int, kept: int, rate: int, settings: Distortions
) -> tuple[Float[Array, " kept"], Float[Array, " kept"]]:
    """A clean reference, and a clip of it that is degraded and starts a little early or late."""
    compose_key, degrade_key, offset_key = jax.random.split(key, 3)
    music = compose(compose_key, sources, length, settings)
    slack = round(settings.offset_seconds * rate)
    start = length - kept - slack
    clip_start = start + jax.random.randint(offset_key, (), -slack, slack + 1)
    clip = jax.lax.dynamic_slice(degrade(degrade_key, music, sources, settings), (clip_start,), (kept,))
    return music[start : start + kept], clip


def _power(values: Array) -> Float[Array, ""]:
    return jnp.mean(values.real**2 + values.imag**2) + 1e-12


def _uniform(key: PRNGKeyArray, low: float, high: float) -> Float[Array, ""]:
    return jax.random.uniform(key, minval=low, maxval=high)


def _sometimes(key: PRNGKeyArray, share: float, changed: Array, unchanged: Array | float) -> Array:
    if not share:  # Lets the compiler drop the work behind `changed`.
        return jnp.broadcast_to(unchanged, changed.shape)
    return jnp.where(jax.random.bernoulli(key, float(share)), changed, unchanged)
