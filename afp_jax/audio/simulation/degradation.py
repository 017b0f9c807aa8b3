"""The degradation pipeline: a loudspeaker, noise, a room, a microphone, and a phone's processing.

Training, calibration, evaluation and the demo all degrade their music here. Nothing in it is random, and
every function takes NumPy arrays on the host or JAX arrays under `jit` and `vmap`.
"""

from typing import Any, NamedTuple

import numpy as np

Signal = Any  # A NumPy or a JAX array of one example, or a number where a field holds just one.

# A loudspeaker's resonances are given at these frequencies, a third of an octave apart.
RIPPLE_HERTZ = 125 * 2 ** (np.arange(19) / 3)


class Loudspeaker(NamedTuple):
    """A loudspeaker that has no bass, as in a laptop, a phone or a television.

    Attributes:
      corner_hertz: The music is 3 dB down at this frequency. Small loudspeakers have 500 to 2,000 Hz.
      order: Below the corner, the music falls by 6 dB an octave for each order.
      ripple_db: The gain of the resonances at each third of an octave from 125 to 8,000 Hz, or one gain for all.
    """

    corner_hertz: Signal
    order: Signal = 4
    ripple_db: Signal = 0.0

    def gains(self, hertz: np.ndarray) -> Signal:
        """The magnitude of a Butterworth high-pass at each frequency, with the resonances on it.

        >>> Loudspeaker(1000.0, order=2).gains(np.array([250.0, 1000.0, 4000.0])).round(2)
        array([0.06, 0.71, 1.  ], dtype=float32)
        """
        hertz = hertz.clip(20).astype(np.float32)
        knots = np.interp(np.log(hertz), np.log(RIPPLE_HERTZ), np.arange(len(RIPPLE_HERTZ)))
        interpolation = np.maximum(0, 1 - np.abs(knots - np.arange(len(RIPPLE_HERTZ))[:, None])).astype(np.float32)
        ripple = 10 ** (self.ripple_db * np.ones(len(RIPPLE_HERTZ), np.float32) / 20) @ interpolation
        return ripple / (1 + (self.corner_hertz / hertz) ** (2 * self.order)) ** 0.5


class Phone(NamedTuple):
    """What a phone does to the sound that it records. A zero turns that stage off.

    Attributes:
      gain_control: The share of each change of loudness, in decibels, that is evened out.
      suppression_db: The most by which sound no louder than the steady background is turned down.
      coarseness: A lossy codec's rounding step, as a ratio to the level of the band. At 2, half of the bins are lost.
    """

    gain_control: Signal = 0.0
    suppression_db: Signal = 0.0
    coarseness: Signal = 0.0

    def process(self, samples: Signal, rate: int) -> Signal:
        """Returns as many samples, and in time with them."""
        xp = samples.__array_namespace__()
        hop_seconds, codec_bands = 0.016, 8  # A phone works on frames of two hops, in a few bands, as its codecs do.
        hop = codec_bands * max(1, round(hop_seconds * rate / codec_bands))
        window = np.sin(np.pi * (np.arange(2 * hop, dtype=np.float32) + 0.5) / (2 * hop))
        rows = xp.pad(samples, (hop, hop + -len(samples) % hop)).reshape(-1, hop)
        spectra = xp.fft.rfft(xp.concatenate([rows[:-1], rows[1:]], axis=1) * window)[:, :hop]
        power = spectra.real**2 + spectra.imag**2
        power = power + 1e-8 * power.mean() + 1e-20

        steps = self.coarseness * xp.sqrt(power.reshape(len(power), codec_bands, -1).mean(axis=-1)) + 1e-12
        steps = xp.repeat(steps, hop // codec_bands, axis=1)
        spectra = (xp.round(spectra.real / steps) + 1j * xp.round(spectra.imag / steps)) * steps

        # The mean of the magnitudes is less swayed by loud moments than the mean of the powers.
        background = xp.sqrt(power).mean(axis=0) ** 2
        gains = xp.maximum(1 - background / power, 10 ** (-self.suppression_db / 20))

        gain_control_seconds = 0.25
        memory = np.exp(-np.arange(64, dtype=np.float32) * hop_seconds / gain_control_seconds)
        loudness = xp.convolve(power.mean(axis=1) / power.mean(), memory / memory.sum())[: len(power)]
        gains = gains * (loudness[:, None] + 0.01) ** (-self.gain_control / 2)

        frames = xp.fft.irfft(spectra * gains, 2 * hop) * window
        return (frames[1:, :hop] + frames[:-1, hop:]).reshape(-1)[: len(samples)]


STRONGEST_PHONE = Phone(gain_control=0.9, suppression_db=18.0, coarseness=2.0)


class Degradation(NamedTuple):
    """The stages that one recording goes through, in order. A stage that is None is left out."""

    speaker: Loudspeaker | None = None  # It plays the music alone, so the bands that it drops hold only noise.
    noise_colour: Signal = 1.0  # A gain for each frequency of the noise.
    room: Signal | None = None  # An impulse response, which both the music and the noise go through.
    snr_db: Signal = 0.0  # This is the music's level over the noise's, as they reach the microphone.
    mic: Signal | None = None  # This is an impulse response too.
    colour: Signal = 1.0  # A gain for each frequency of the recording.
    overdrive: Signal | None = None  # The recording is clipped at this many times its level.
    phone: Phone | None = None


def hear(music: Signal, noise: Signal | None, stages: Degradation, rate: int, measured: slice | None = None) -> Signal:
    """Degrades music and noise of one length.

    The convolutions are circular: the sound's end rings on into its start, for as long as the responses last.

    Args:
      music: The samples that are played.
      noise: The samples that are heard beside them, at any gain.
      stages: What happens to both.
      rate: The sample rate of the sounds and the responses.
      measured: The samples over which `stages.snr_db` holds. None means all, and saves two FFTs.

    Returns:
      The recording, at no particular gain.
    """
    xp, size = music.__array_namespace__(), len(music)

    def response(samples: Signal | None) -> Signal:
        return 1.0 if samples is None else xp.fft.rfft(samples, size)

    def level(spectrum: Signal) -> Signal:
        return xp.sqrt(power(spectrum)) if measured is None else xp.fft.irfft(spectrum, size)[measured].std() + 1e-9

    room = response(stages.room)
    heard = xp.fft.rfft(music) * room
    if stages.speaker is not None:
        heard = heard * stages.speaker.gains(np.fft.rfftfreq(size, 1 / rate))
    if noise is not None:
        background = xp.fft.rfft(noise) * stages.noise_colour * room
        heard = heard + background * (level(heard) / level(background) * 10 ** (-stages.snr_db / 20))
    recorded = xp.fft.irfft(heard * response(stages.mic) * stages.colour, size)
    if stages.overdrive is not None:
        recorded = xp.clip(recorded / xp.sqrt(power(recorded)), -stages.overdrive, stages.overdrive)
    return recorded if stages.phone is None else stages.phone.process(recorded, rate)


def degrade_from_silence(
    music: np.ndarray, noise: np.ndarray | None, stages: Degradation, rate: int, lead: int = 0
) -> np.ndarray:
    """Does what `hear` does, in a room that was silent before. The ratio to the noise holds from sample `lead` on."""
    ringing = rate // 20 + sum(len(samples) for samples in (stages.room, stages.mic) if samples is not None)
    padding = 0, (1 << (len(music) + ringing).bit_length()) - len(music)
    padded_noise = None if noise is None else np.pad(noise, padding)
    recorded = hear(np.pad(music, padding), padded_noise, stages._replace(phone=None), rate, slice(lead, len(music)))
    # A phone would take the padding for the background.
    return recorded[: len(music)] if stages.phone is None else stages.phone.process(recorded[: len(music)], rate)


def power(values: Signal) -> Signal:
    """The mean square of samples, or of a spectrum. It is never quite zero."""
    return (values.real**2 + values.imag**2).mean() + 1e-12
