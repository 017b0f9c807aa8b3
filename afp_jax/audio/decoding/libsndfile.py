"""Decoding with libsndfile, which fills a whole block in one call and without the GIL."""

import os
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile

from afp_jax.audio.decoding import limits
from afp_jax.audio.decoding.blocks import BLOCK_SAMPLES, Block, DecoderError
from afp_jax.audio.decoding.views import View


class _Sequential(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile otherwise seeks after every read, which is slow in FLAC and fails when the length is unknown.
        return False


def open_sound(file: BinaryIO) -> soundfile.SoundFile:
    file.seek(0)
    try:
        # On Windows a descriptor belongs to one C runtime, and libsndfile may have another than Python.
        if os.name == "nt" or isinstance(file, View):
            return _Sequential(View(file))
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
    """Decodes a file, and raises `DecoderError` if it ends before its stated length."""
    unknown_frames = 2**63 - 1
    ogg_slack_frames = 8192  # An Ogg stream's stated length can count up to one Vorbis block that is trimmed.
    with open_sound(file) as sound:
        limits.check_format(sound.samplerate, sound.channels)
        known = sound.frames != unknown_frames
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
        if known and left > (ogg_slack_frames if sound.format == "OGG" else 0):
            raise DecoderError
