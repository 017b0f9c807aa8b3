"""Which sound of a file is meant, and its name. A film may have two languages, and a camera time code on a channel."""

import dataclasses
import numbers
import os
import re
from pathlib import Path

from afp_jax.audio.decoding.blocks import DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.opening import open_regular
from afp_jax.errors import OptionError

MARK = "#"
_NAME = re.compile(rf"(.+?)(?:{MARK}stream=([0-9]{{1,6}}))?(?:{MARK}channel=([0-9]{{1,6}}))?", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Choice:
    """A sound track and one of its channels, counted from 0. None is the default sound track, or all channels mixed."""

    stream: int | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        for what, number in (("a sound track", self.stream), ("a channel", self.channel)):
            if number is not None and not (isinstance(number, numbers.Integral) and number >= 0):
                raise OptionError(f"{what} is chosen by a whole number from 0, not {number!r}")


DEFAULT = Choice()


def join(path: str, choice: Choice) -> str:
    """The name of one sound of a file. The one that is read by default has the file's own name."""
    return path + "".join(f"{MARK}{what}={number}" for what, number in vars(choice).items() if number is not None)


def split(name: str) -> tuple[str, Choice]:
    """The file and the sound that a name stands for.

    >>> split(join("/films/one.mkv", Choice(1, 0)))
    ('/films/one.mkv', Choice(stream=1, channel=0))
    """
    found = _NAME.fullmatch(name)
    if not found or found[1] == name or os.path.lexists(name):
        return name, DEFAULT
    return found[1], Choice(*(number and int(number) for number in found.groups()[1:]))  # type: ignore[arg-type]


def unless_default(path: Path, choice: Choice) -> Choice:
    """Leaves out a sound track from which the file is read anyway, so that one sound has one name."""
    if choice.stream is None:
        return choice
    from afp_jax.audio.decoding import ffmpeg  # Importing this module must not load FFmpeg.

    try:
        with open_regular(path) as file, ffmpeg.open_container(file) as container:
            default = ffmpeg.default_number(container)
    except (OSError, UnusableError, DecoderError):
        default = 0  # Decoding says what is wrong.
    return dataclasses.replace(choice, stream=None) if choice.stream == default else choice
