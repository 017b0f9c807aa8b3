"""Audio for the tests, from seeds that no shipped model was trained on."""

import functools

import numpy as np
import soundfile

from afp_jax.audio.simulation import acoustics, tunes

RATE = 16_000
UNSEEN = 2_000_000


@functools.cache
def tune(number, seconds=20):
    samples = tunes.tune(UNSEEN + number, seconds, RATE)
    samples.flags.writeable = False
    return samples


def cut(samples, start_seconds, seconds):
    return samples[round(start_seconds * RATE) :][: round(seconds * RATE)]


def join(*pieces):
    """One after the other, each as loud as the next."""
    return np.concatenate([0.1 * piece / (piece.std() or 1) for piece in pieces]).astype(np.float32)


def words(number, seconds):
    """One synthetic voice, which says something else for each number."""
    rng, ticks = np.random.default_rng(UNSEEN + number), round(200 * seconds) + 200
    syllable = tunes.syllables(rng, ticks, 0.08, 0.3)
    pitch = tunes.smooth(rng.uniform(-4, 4, syllable.max() + 1)[syllable], 20) + 50
    return tunes.voice(rng, pitch, syllable, round(seconds * RATE), RATE)


def add(index, **tracks):
    for name, samples in tracks.items():
        index.add_samples(name, samples, rate=RATE)


def in_noisy_room(samples, seed, snr_db):
    responses = acoustics.room(UNSEEN + seed, RATE), acoustics.mic(UNSEEN + seed, RATE)
    noise = acoustics.noise(UNSEEN + seed, 5, RATE)
    return acoustics.record(np.random.default_rng(seed), samples, noise, snr_db, *responses)


def write(path, samples):
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as file:
        soundfile.write(file, samples, RATE, format="WAV")
    return path


def unit_vectors(rng, *shape):
    vectors = rng.standard_normal(shape).astype(np.float32)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def mutate(rng, data):
    """`data` with a few flipped bits, a wiped stretch, a missing stretch or a missing end."""
    data, at = bytearray(data), int(rng.integers(max(1, len(data))))
    kind = rng.integers(4)
    if kind == 0:
        for position in rng.integers(len(data), size=rng.integers(1, 9)) if data else []:
            data[position] ^= 1 << int(rng.integers(8))
    elif kind == 1:
        data[at : at + 64] = rng.bytes(len(data[at : at + 64]))
    elif kind == 2:
        del data[at : at + 64]
    else:
        del data[at:]
    return bytes(data)
