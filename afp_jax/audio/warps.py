"""Changes of tempo and of pitch, and white noise: the distortions of Wijesena and others, for one sound."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from afp_jax.audio.framing import frames, taper

# Table 1 of the paper. Its "speed" keeps the pitch, so here it is a tempo.
TEMPOS = (1.05, 0.95, 0.9)
SEMITONES = (-3, -2, -1, 1, 2, 3)
NOISE_LEVELS = (0.5, 0.4, 0.2, 0.1, 0.05)

OVERLAP = 4


def add_white_noise(
    key: PRNGKeyArray, samples: Float[Array, " samples"], level: Float[Array, ""] | float
) -> Float[Array, " samples"]:
    """Gaussian noise whose deviation is `level` times the sound's: 0.1 is 20 dB below it."""
    return samples + level * samples.std() * jax.random.normal(key, samples.shape)


def change_tempo(samples: Float[Array, " samples"], tempo: float, window: int = 2048) -> Float[Array, " stretched"]:
    """The same pitch in 1 / `tempo` of the time, by a phase vocoder."""
    hop, length = window // OVERLAP, round(len(samples) / tempo)
    positions = np.arange(math.ceil(length / hop) + OVERLAP // 2) * tempo
    before, share = positions.astype(int), (positions % 1)[:, None].astype(np.float32)
    padded = jnp.pad(samples, (window // 2, max(0, (before[-1] + 1) * hop + window // 2 - len(samples))))
    spectra = jnp.fft.rfft(frames(padded, window, hop) * taper(window))
    magnitudes = (1 - share) * jnp.abs(spectra[before]) + share * jnp.abs(spectra[before + 1])
    advances = jnp.diff(jnp.angle(spectra), axis=0)[before]
    phases = jnp.angle(spectra[0]) + jnp.cumsum(advances, axis=0) - advances
    pieces = jnp.fft.irfft(magnitudes * jnp.exp(1j * phases), window) * taper(window) / (3 / 8 * OVERLAP)
    quarters = pieces.reshape(-1, OVERLAP, hop)
    added = sum(jnp.pad(quarters[:, i], ((i, OVERLAP - 1 - i), (0, 0))) for i in range(OVERLAP))
    return jnp.ravel(added)[window // 2 :][:length]


def change_pitch(samples: Float[Array, " samples"], semitones: float) -> Float[Array, " samples"]:
    """The same tempo at another pitch: stretched in time, then resampled to its former length."""
    stretched = change_tempo(samples, 2 ** (-semitones / 12))
    return jnp.fft.irfft(jnp.fft.rfft(stretched), len(samples)) * len(samples) / len(stretched)
