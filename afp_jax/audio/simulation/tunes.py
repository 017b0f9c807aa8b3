"""Synthetic music and singing, for the demo, the tests and more varied training."""

import numpy as np

_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 9, 10), (0, 3, 5, 7, 10))
# The first three formants of five vowels, in hertz.
_VOWELS = np.array([[750, 1200, 2600], [500, 1850, 2550], [300, 2250, 3000], [470, 850, 2600], [330, 780, 2350]])
_CONTROL_HERTZ = 200


def tune(seed: int, seconds: float = 30.0, rate: int = 16_000) -> np.ndarray:
    """Synthesises music that never repeats: bass, chords, a melody and drums. Every other tune has a singer.

    Args:
      seed: The same seed gives the same tune.
      seconds: The length.
      rate: The sample rate in Hz.

    Returns:
      The mono float32 samples.

    Examples:
      >>> tune(seed=1, seconds=2.0, rate=8000).shape
      (16000,)
    """
    rng = np.random.default_rng(seed)
    length, beat_seconds = round(seconds * rate), 60 / rng.uniform(75, 160)
    root, scale = rng.integers(33, 45), _SCALES[rng.integers(len(_SCALES))]
    notes = np.array([root + 12 * octave + step for octave in range(5) for step in scale])
    voices = [
        _line(rng, notes[: 2 * len(scale)], beat_seconds * np.array([0.5, 1, 1]), length, rate),
        *(
            0.6 * _line(rng, notes[len(scale) : 3 * len(scale)], beat_seconds * np.array([1, 2]), length, rate)
            for _ in range(2)
        ),
        _line(rng, notes[2 * len(scale) :], beat_seconds * np.array([0.25, 0.5, 0.5, 1]), length, rate),
        rng.uniform(0.3, 1.2) * _drums(rng, beat_seconds / 2, length, rate),
    ]
    if seed % 2:
        voices.append(1.5 * _unit(singing(seed, seconds, rate)))
    return peak_normalize(np.sum(voices, axis=0))


def singing(seed: int, seconds: float, rate: int) -> np.ndarray:
    """A voice on random notes, with slides and vibrato."""
    rng = np.random.default_rng([seed, 1])
    ticks = round(seconds * _CONTROL_HERTZ) + 1
    syllable = syllables(rng, ticks, 0.12, 0.7)
    notes = rng.integers(48, 68) + rng.integers(-5, 8, syllable[-1] + 1)
    vibrato = rng.uniform(0.05, 0.6) * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * np.arange(ticks) / _CONTROL_HERTZ)
    pitch = smooth(notes[syllable], rng.integers(6, 24)) + vibrato + 0.8 * smooth(rng.normal(size=ticks), 30)
    return voice(rng, pitch, syllable, round(seconds * rate), rate)


def syllables(rng: np.random.Generator, ticks: int, min_seconds: float, max_seconds: float) -> np.ndarray:
    """The number of the syllable at each control tick."""
    count = int(ticks / _CONTROL_HERTZ / min_seconds) + 2
    ends = np.cumsum(min_seconds * (max_seconds / min_seconds) ** rng.random(count))
    return np.searchsorted(ends, np.arange(ticks) / _CONTROL_HERTZ)


def voice(rng: np.random.Generator, pitch: np.ndarray, syllable: np.ndarray, length: int, rate: int) -> np.ndarray:
    """Harmonics of `pitch` (MIDI notes at each control tick) shaped by a random vowel for each syllable."""
    count = syllable[-1] + 1
    vowels = _VOWELS[rng.integers(len(_VOWELS), size=count)] * rng.uniform(0.85, 1.2, (count, 3))
    formants = np.stack([smooth(track, 12) for track in vowels[syllable].T])
    onsets = smooth(np.diff(syllable, prepend=0) * 10.0, 14).clip(0, 1)
    loudness = smooth((rng.uniform(0.4, 1, count) * (rng.random(count) > 0.12))[syllable], 8) * (1 - 0.8 * onsets)

    def at_rate(control: np.ndarray) -> np.ndarray:
        return np.interp(np.linspace(0, len(control) - 1, length), np.arange(len(control)), control).astype(np.float32)

    hertz = _hertz(pitch)
    cycles = np.cumsum(at_rate(hertz), dtype=np.float64) / rate
    phase = (2 * np.pi * (cycles % 1)).astype(np.float32)
    samples = 0.03 * at_rate(onsets) * rng.standard_normal(length, np.float32)
    top_hertz = min(4000, rate / 2)
    for harmonic in range(1, int(top_hertz / np.median(hertz)) + 1):
        resonance = (1 / (1 + ((harmonic * hertz - formants) / 110) ** 2)).sum(axis=0) + 0.12
        gain = loudness * resonance * (harmonic * hertz < top_hertz) / harmonic**0.8
        samples += at_rate(gain) * np.sin(harmonic * phase)
    return peak_normalize(samples)


def smooth(values: np.ndarray, width: int | np.integer) -> np.ndarray:
    """A moving average under a Hann window, of the same length as `values`."""
    kernel = np.hanning(width + 2)
    padded = np.pad(values, ((len(kernel) - 1) // 2, len(kernel) // 2), mode="edge")
    return np.convolve(padded, kernel / kernel.sum(), mode="valid")


def peak_normalize(samples: np.ndarray) -> np.ndarray:
    """Scales a sound so that its peak is 0.9, as float32."""
    return (0.9 * samples / (np.abs(samples).max() + 1e-9)).astype(np.float32)


def _hertz(midi_note: np.ndarray) -> np.ndarray:
    return 440 * 2 ** ((midi_note - 69) / 12)


def _unit(samples: np.ndarray) -> np.ndarray:
    return samples / (samples.std() + 1e-9)


def _line(rng: np.random.Generator, notes: np.ndarray, durations: np.ndarray, length: int, rate: int) -> np.ndarray:
    """One instrument on a random walk over `notes`."""
    harmonics = np.arange(1, 11)
    timbre = rng.uniform(0.2, 1, len(harmonics)) / harmonics ** rng.uniform(0.7, 1.8)
    time = np.arange(int(durations.max() * rate) + 1, dtype=np.float32) / rate
    envelope = np.exp(-time * rng.uniform(0.5, 6)) * np.minimum(1, time / rng.uniform(0.004, 0.04))
    partials = (_hertz(notes)[:, None] * harmonics).astype(np.float32)
    sounds = [(timbre * (hertz < rate / 2)) @ np.sin(2 * np.pi * hertz[:, None] * time) for hertz in partials]
    samples, start, note = np.zeros(length), 0, rng.integers(len(notes))
    while start < length:
        size = min(int(rng.choice(durations) * rate), length - start)
        note = (note + rng.integers(-3, 4)) % len(notes)
        release = np.minimum(1, time[:size][::-1] / 0.015)
        samples[start : start + size] = rng.uniform(0.5, 1) * sounds[note][:size] * envelope[:size] * release
        start += size
    return _unit(samples)


def _drums(rng: np.random.Generator, step_seconds: float, length: int, rate: int) -> np.ndarray:
    time = np.arange(rate // 4) / rate
    hiss = rng.standard_normal(len(time))
    kick = 3 * np.sin(2 * np.pi * (55 * time + 3 * (1 - np.exp(-30 * time)))) * np.exp(-18 * time)
    kit = (kick, hiss * np.exp(-22 * time), 0.4 * np.diff(hiss, prepend=0) * np.exp(-70 * time))
    samples = np.zeros(length + len(time))
    for start in np.arange(0, length, step_seconds * rate).astype(int):
        samples[start : start + len(time)] += rng.uniform(0.4, 1) * kit[rng.integers(len(kit))]
    return _unit(samples[:length])
