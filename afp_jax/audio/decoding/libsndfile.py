"""Decoding with libsndfile, which fills a whole block in one call and without the GIL."""

import os
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile

from afp_jax.audio.decoding import limits
from afp_jax.audio.decoding.blocks import BLOCK_SAMPLES, Block, DecoderError

_UNKNOWN_FRAMES = 2**63 - 1
# The stated length of an Ogg stream can count frames that are trimmed from its ends, up to one Vorbis block.
_OGG_SLACK_FRAMES = 8192


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile otherwise seeks after every read, which is slow in FLAC and fails when the length is unknown.
        return False


def open_sound(file: BinaryIO) -> soundfile.SoundFile:
    file.seek(0)
    try:
        # A duplicate, because libsndfile closes the descriptor of a file that it refuses.
        return _Sequential(os.dup(file.fileno()))
    except soundfile.SoundFileError as error:
        raise DecoderError from error


def _read(sound: soundfile.SoundFile, frames: int) -> np.ndarray:
    """NumPy turns 16-bit samples into the same floats as libsndfile does, in half the time."""
    if sound.subtype == "PCM_16":
        return np.multiply(sound.read(frames, "int16", always_2d=True), 2.0**-15, dtype=np.float32)
    return sound.read(frames, "float32", always_2d=True)


def blocks(file: BinaryIO) -> Iterator[Block]:
    with open_sound(file) as sound:
        limits.check_format(sound.samplerate, sound.channels)
        known = sound.frames != _UNKNOWN_FRAMES
        if known:
            limits.check_length(sound.frames / sound.samplerate)
        left = sound.frames
        while left > 0:
            try:
                samples = _read(sound, min(left, BLOCK_SAMPLES // sound.channels))
            except soundfile.SoundFileError as error:
                raise DecoderError from error
            if not len(samples):
                break
            left -= len(samples)
            yield Block(samples, sound.samplerate)
        if known and left > (_OGG_SLACK_FRAMES if sound.format == "OGG" else 0):
            raise DecoderError
