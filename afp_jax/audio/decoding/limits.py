"""What counts as usable audio. The limits lie above what people bring, and stop a false header from costing hours."""

import numpy as np

MAX_HOURS = 48
MIN_RATE_HZ = 4_000
MAX_RATE_HZ = 768_000
MAX_CHANNELS = 64
# Some programs write floats on the scale of 32-bit integers. Much larger values overflow a float32 power spectrum.
MAX_AMPLITUDE = 2.0**32


class UnusableError(Exception):
    """The cause of an `AudioError`, worded to follow the name of the file or array, which the catcher knows."""


def check_format(rate: float, channels: int) -> None:
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise UnusableError(f"has a sample rate of {rate:,} Hz, outside {MIN_RATE_HZ:,} to {MAX_RATE_HZ:,} Hz")
    if channels > MAX_CHANNELS:
        raise UnusableError(f"has {channels:,} channels, more than the limit of {MAX_CHANNELS}")


def check_length(seconds: float) -> None:
    if seconds > MAX_HOURS * 3600:
        raise UnusableError(f"is longer than the limit of {MAX_HOURS} hours")


def check_samples(samples: np.ndarray) -> None:
    # A NaN fails both comparisons.
    if float(samples.min()) >= -MAX_AMPLITUDE and float(samples.max()) <= MAX_AMPLITUDE:
        return
    if np.isfinite(samples).all():
        raise UnusableError("has samples far too large to be sound")
    raise UnusableError("has NaN or infinite samples")
