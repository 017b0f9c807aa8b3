"""Lines up two recordings of one sound, to a fraction of a sample."""

import numpy as np

LEAST_PROMINENCE = 6.0  # A peak of fewer deviations may be chance, among the thousands of lags that are tried.


def best_lag(sound: np.ndarray, longer: np.ndarray) -> float | None:
    """Gives the sample of `longer` at which `sound` starts, or None if no place stands out.

    It is Knapp and Carter's cross-correlation with the phase transform. That weighs all frequencies alike, so the peak
    is sharp, and neither a loud bass nor a microphone's colour moves it.

    >>> noise = np.random.default_rng(0).standard_normal(9000)
    >>> round(best_lag(noise[1234:][:5000], noise), 1), best_lag(noise[:5000][::-1], noise)
    (1234.0, None)
    """
    size, lags = 1 << (len(longer) + len(sound)).bit_length(), len(longer) - len(sound) + 1
    # Without a taper, the two cuts would be the strongest likeness in a band that holds no sound.
    cross = np.fft.rfft(_tapered(longer), size) * np.fft.rfft(_tapered(sound), size).conj()
    floor = 1e-4 * np.abs(cross).mean() + 1e-30
    correlation = np.abs(np.fft.irfft(cross / (np.abs(cross) + floor)))[:lags]  # A microphone may be inverted.
    peak = int(correlation.argmax())
    if not 0 < peak < lags - 1 or correlation[peak] <= LEAST_PROMINENCE * np.sqrt(np.mean(correlation**2)):
        return None
    before, here, after = correlation[peak - 1 : peak + 2]
    return peak + float((after - before) / (2 * (2 * here - before - after)))


def _tapered(samples: np.ndarray) -> np.ndarray:
    fade_samples, places = 200, np.arange(len(samples))
    return samples * np.sin(np.pi / 2 * np.minimum(1, np.minimum(places, places[::-1]) / fade_samples)) ** 2
