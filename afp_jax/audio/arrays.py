"""A caller's array to the samples that the same audio would give as a file."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from afp_jax.audio.decoding import limits, mono
from afp_jax.audio.decoding.blocks import BLOCK_SAMPLES, Block
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.errors import AudioError


def to_samples(array: ArrayLike, rate: float, target_rate: int) -> np.ndarray:
    """Mono float32 at `target_rate`. The shorter of two axes holds the channels; integers span their type's range.

    >>> to_samples(np.array([[16384, 0, -32768], [16384, 0, 0]], np.int16), 8000, 8000).tolist()
    [0.5, 0.0, -0.5]
    """
    try:
        frames = _frames_by_channels(array)
        if not isinstance(rate, numbers.Real):
            raise UnusableError(f"needs a sample rate in Hz, not {rate!r}")
        limits.check_format(rate, frames.shape[1])
        limits.check_length(len(frames) / rate)
        step = BLOCK_SAMPLES // frames.shape[1]
        blocks = (Block(_to_float(frames[at : at + step]), round(rate)) for at in range(0, len(frames), step))
        return np.concatenate([np.zeros(0, np.float32), *mono.to_mono(blocks, target_rate)])
    except UnusableError as cause:
        raise AudioError(f"the array {cause}") from None


def _frames_by_channels(array: ArrayLike) -> np.ndarray:
    try:
        samples = np.asarray(array)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UnusableError("cannot be converted to a NumPy array of numbers") from error
    # NumPy does not count JAX's narrow floats, such as bfloat16, among its own.
    if samples.dtype.kind not in "iuf" and not samples.dtype.name.startswith(("bfloat", "float")):
        raise UnusableError(f"has type {samples.dtype}, not an integer or float type")
    if samples.ndim not in (1, 2):
        raise UnusableError(f"has shape {samples.shape}, not one axis of time and at most one of channels")
    if not samples.size:
        raise UnusableError("is empty")
    if samples.ndim == 1:
        return samples[:, None]
    return samples.T if samples.shape[0] < samples.shape[1] else samples


def _to_float(samples: np.ndarray) -> np.ndarray:
    if samples.dtype.kind not in "iu":
        with np.errstate(over="ignore"):  # What overflows becomes infinite and is refused as such.
            return samples.astype(np.float32)
    scaled = samples / 2.0 ** (8 * samples.dtype.itemsize - 1)
    return (scaled - 1 if samples.dtype.kind == "u" else scaled).astype(np.float32)
