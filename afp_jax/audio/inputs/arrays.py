"""A caller's array to the samples that the same audio would give as a file."""

import contextlib
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afp_jax.audio.decoding import limits, mono
from afp_jax.audio.decoding.blocks import BLOCK_SAMPLES, Block
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.errors import AudioError


def to_samples(array: ArrayLike, rate: float, target_rate: int, channel: int | None = None) -> np.ndarray:
    """Converts an array to mono float32 samples at `target_rate`.

    The shorter of two axes holds the channels; integers span their type's range.

    >>> to_samples(np.array([[16384, 0, -32768], [16384, 0, 0]], np.int16), 8000, 8000).tolist()
    [0.5, 0.0, -0.5]
    """
    with naming("the array"):
        frames = _as_frames(array)
        if not frames.size:
            raise UnusableError("is empty")
        frames = frames.T if frames.shape[0] < frames.shape[1] else frames
        _check_rate(rate, frames.shape[1])
        limits.check_length(len(frames) / rate)
        chunks = mono.to_mono(_blocks([frames], rate), target_rate, channel=channel)
        return np.concatenate([np.zeros(0, np.float32), *chunks])


def stream(
    chunks: Iterable[ArrayLike], rate: float, target_rate: int, channel: int | None = None
) -> Iterator[np.ndarray]:
    """Converts an endless run of chunks as `to_samples` does.

    Time is the first axis, since a chunk may have fewer frames than channels.
    """
    with naming("a chunk"):
        _check_rate(rate, 1)
        yield from mono.to_mono(_blocks(map(_as_frames, chunks), rate), target_rate, is_endless=True, channel=channel)


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns the cause for which a sound cannot be used into an error about `name`."""
    try:
        yield
    except UnusableError as cause:
        raise AudioError(f"{name} {cause}") from None


def _check_rate(rate: float, channels: int) -> None:
    if not isinstance(rate, numbers.Real):
        raise UnusableError(f"needs a sample rate in Hz, not {rate!r}")
    limits.check_format(rate, channels)


def _blocks(chunks: Iterable[np.ndarray], rate: float) -> Iterator[Block]:
    for frames in filter(np.size, chunks):
        step = max(1, BLOCK_SAMPLES // frames.shape[1])
        yield from (Block(to_float(frames[at : at + step]), round(rate)) for at in range(0, len(frames), step))


def as_numbers(array: ArrayLike, convert: Callable[[Any], Any] = np.asarray) -> np.ndarray:
    """Converts an array of any shape, unless it holds something else than integers or floats."""
    try:
        samples = convert(array)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UnusableError("cannot be converted to a NumPy array of numbers") from error
    # NumPy does not count JAX's narrow floats, such as bfloat16, among its own.
    if samples.dtype.kind not in "iuf" and not samples.dtype.name.startswith(("bfloat", "float")):
        raise UnusableError(f"has type {samples.dtype}, not an integer or float type")
    return samples


def _as_frames(array: ArrayLike) -> np.ndarray:
    """Gives the array as numbers, with one axis for time and one for channels."""
    samples = as_numbers(array)
    if samples.ndim not in (1, 2):
        raise UnusableError(f"has shape {samples.shape}, not one axis of time and at most one of channels")
    return samples[:, None] if samples.ndim == 1 else samples


def to_float(samples: np.ndarray) -> np.ndarray:
    """Converts samples to float32. Integers span their type's range."""
    if samples.dtype.kind not in "iu":
        with np.errstate(over="ignore"):  # What overflows becomes infinite and is refused as such.
            return samples.astype(np.float32)
    scaled = samples / 2.0 ** (8 * samples.dtype.itemsize - 1)
    return (scaled - 1 if samples.dtype.kind == "u" else scaled).astype(np.float32)
