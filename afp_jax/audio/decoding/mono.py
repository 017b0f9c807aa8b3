"""Any rate and any number of channels to mono at one rate, with a result that does not depend on the block size."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from afp_jax.audio.decoding import limits
from afp_jax.audio.decoding.blocks import Block


@dataclasses.dataclass(frozen=True)
class Polarity:
    """Says when opposed channels are inverted. A ratio is the power of the plain mean over that of the inverted.

    Attributes:
      window_seconds: Polarity is judged once in each window. A shorter one would take notes of a wide mix for anti-
        phase.
      invert_below: Inversion starts under this ratio, which for stereo is a correlation of -0.9.
      restore_above: It ends over this ratio, or -0.5. The gap keeps a track from switching back and forth.
      stride: One frame in so many gives the covariance well enough. A prime does not lock on to a steady tone.
    """

    window_seconds: int = 1
    invert_below: float = 0.05
    restore_above: float = 1 / 3
    stride: int = 7


POLARITY = Polarity()


def to_mono(
    blocks: Iterable[Block], target_rate: int, is_endless: bool = False, channel: int | None = None
) -> Iterator[np.ndarray]:
    """Checks the limits, mixes down or takes one `channel`, and resamples. The format may change between blocks."""
    checked = _checked(blocks if channel is None else (_alone(block, channel) for block in blocks), is_endless)
    for (rate, channels), run in itertools.groupby(checked, lambda b: (b.rate, b.samples.shape[1])):
        chunks = (block.samples for block in run)
        mono = (chunk[:, 0] for chunk in chunks) if channels == 1 else _downmix(chunks, rate, channels, is_endless)
        yield from (chunk for chunk in _resample(mono, rate, target_rate) if len(chunk))


def _alone(block: Block, channel: int) -> Block:
    if channel >= (count := block.samples.shape[1]):
        has = "only channel 0" if count == 1 else f"channels 0 to {count - 1}"
        raise limits.UnusableError(f"has no channel {channel}: it has {has}")
    return Block(block.samples[:, channel : channel + 1].copy(), block.rate)


def _checked(blocks: Iterable[Block], is_endless: bool) -> Iterator[Block]:
    seconds = 0.0
    for block in blocks:
        limits.check_format(block.rate, block.samples.shape[1])
        seconds += block.seconds
        limits.check_length(0 if is_endless else seconds)
        limits.check_samples(block.samples)
        yield block


def _downmix(chunks: Iterable[np.ndarray], rate: int, channels: int, is_endless: bool) -> Iterator[np.ndarray]:
    """A live stream must not wait for a whole window. Each fifth of one is judged together with the four before it."""
    parts = 5 if is_endless else 1
    window_frames, recent = POLARITY.window_seconds * rate // parts, collections.deque[np.ndarray](maxlen=parts)
    signs = np.ones(channels)
    for chunk in _whole_windows(chunks, window_frames):
        mono = np.zeros(len(chunk), np.float32)
        for start in range(0, len(chunk), window_frames):
            window, total = chunk[start : start + window_frames], mono[start : start + window_frames]
            recent.append(window)
            signs = _polarity(np.concatenate(recent) if is_endless else window, signs)
            # Column by column, because NumPy reduces a short last axis many times more slowly.
            for channel, sign in zip(window.T, signs, strict=True):
                (np.add if sign > 0 else np.subtract)(total, channel, out=total)
        mono /= channels
        yield mono


def _whole_windows(chunks: Iterable[np.ndarray], window_frames: int) -> Iterator[np.ndarray]:
    """The same frames, cut only at multiples of `window_frames`."""
    held: list[np.ndarray] = []
    frames = 0
    for chunk in chunks:
        held.append(chunk)
        frames += len(chunk)
        if frames >= window_frames:
            joined = np.concatenate(held)
            frames %= window_frames
            yield joined[: len(joined) - frames]
            held = [joined[len(joined) - frames :]]
    if frames:
        yield np.concatenate(held)


def _polarity(window: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """A sign for each channel: all positive, unless the plain mean would cancel the sound."""
    probe = window[:: POLARITY.stride].T.astype(np.float64, order="C")
    probe -= probe.mean(axis=1, keepdims=True)
    covariance = probe @ probe.T
    if not covariance.any():
        return previous
    aligned = np.where(covariance[covariance.diagonal().argmax()] < 0, -1.0, 1.0)
    aligned *= aligned[0]
    threshold = POLARITY.restore_above if previous.min() < 0 else POLARITY.invert_below
    return aligned if covariance.sum() < threshold * (aligned @ covariance @ aligned) else np.ones_like(aligned)


def _resample(chunks: Iterable[np.ndarray], rate: int, target_rate: int) -> Iterator[np.ndarray]:
    if rate == target_rate:
        yield from chunks
        return
    resampler = soxr.ResampleStream(rate, target_rate, 1, dtype="float32")
    for chunk in chunks:
        yield resampler.resample_chunk(np.ascontiguousarray(chunk))
    yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)
