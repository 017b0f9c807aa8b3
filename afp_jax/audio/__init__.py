"""Sound: files to samples, samples to spectrograms, and synthetic audio. The names in `__all__` are public."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from afp_jax import lazy
from afp_jax.audio.simulation.acoustics import crowd, mic, noise, phone, record, room, speaker
from afp_jax.audio.simulation.tunes import tune
from afp_jax.errors import OptionError

if TYPE_CHECKING:
    from afp_jax.audio.framing import frames
    from afp_jax.audio.mel import MelSpectrogram

__all__ = ["MelSpectrogram", "crowd", "frames", "mic", "noise", "phone", "read", "record", "room", "speaker", "tune"]


def read(path: str | os.PathLike[str], rate: int) -> np.ndarray:
    """Decodes a whole file. Of a damaged file it gives what decodes, and logs a warning.

    Args:
      path: An audio or video file.
      rate: The sample rate to convert to, in Hz.

    Returns:
      The mono float32 samples.

    Raises:
      AudioError: The file cannot be read.
      ValueError: The rate is not positive.
    """
    from afp_jax.audio.inputs import decode

    if not rate > 0:
        raise OptionError(f"rate must be a positive number of samples a second, not {rate!r}")
    return decode.read(Path(os.path.expanduser(path)), rate, logging.getLogger("afp_jax").warning)


__getattr__, __dir__ = lazy.exports(__name__, {"framing": "frames", "mel": "MelSpectrogram"})
