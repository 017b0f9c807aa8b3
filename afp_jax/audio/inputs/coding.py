"""How a file's sound is coded, from its headers."""

from pathlib import Path
from typing import NamedTuple

from afp_jax.audio.decoding.blocks import DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.opening import open_regular
from afp_jax.audio.decoding.views import after_tags
from afp_jax.audio.inputs import streams

# These codecs sound about as good as MP3 does with so many times their bits.
_EFFICIENCY = {"opus": 1.6, "aac": 1.3, "vorbis": 1.3, "mp2": 0.7}


class Coding(NamedTuple):
    """A codec with its settings. It cannot tell what an earlier coding has lost."""

    codec: str
    sample_rate: int
    channels: int
    bit_rate: int
    is_lossless: bool

    @property
    def rank(self) -> tuple[float, ...]:
        """It is higher for the better copy: the whole audible band and stereo come first, and then the bits."""
        worth = self.sample_rate if self.is_lossless else self.bit_rate * _EFFICIENCY.get(self.codec, 1)
        return min(self.sample_rate, 44_100), min(self.channels, 2), self.is_lossless, worth


def read_coding(name: str, seconds: float) -> Coding | None:
    """Gives the coding of the track of this name and length, or None if its file cannot be read."""
    from afp_jax.audio.decoding import ffmpeg  # Importing this module must not load FFmpeg.

    path, choice = streams.split(name)
    if not Path(path).is_absolute():  # It was added as an array.
        return None
    try:
        with open_regular(Path(path)) as file, ffmpeg.open_container(after_tags(file)) as container:
            context = ffmpeg.audio_stream(container, choice.stream, lambda _: None).codec_context
            codec, bit_rate = context.codec, context.bit_rate or round(8 * (container.size or 0) / seconds)
            return Coding(codec.canonical_name, context.sample_rate, context.channels, bit_rate, codec.lossless)
    except (OSError, UnusableError, DecoderError):
        return None
