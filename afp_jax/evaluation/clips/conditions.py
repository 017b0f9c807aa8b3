"""The names of conditions, such as `noise0-room-2s`, and the protocols that list them."""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any

from afp_jax.errors import OptionError

CODECS = ("mp3", "opus")
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_EFFECT = re.compile(
    rf"(?:(?P<flag>stranger|no-music|clean|mic|phone|{'|'.join(CODECS)})"
    rf"|(?P<noise>noise|white|speech|crowd)(?P<low>{_NUMBER})(?:to(?P<high>{_NUMBER}))?"
    rf"|(?P<sized>room|speed|tempo|pitch|lowcut)(?P<size>{_NUMBER})?)-"
)
_ALIASES = {"venue": "noise0to10-room-mic", "speaker": "lowcut-noise-5to5-room-mic", "under-speech": "speech-10"}
_USUAL_SIZES = {
    "speed": (0.92, 0.96, 1.04, 1.08),
    "tempo": (0.9, 0.95, 1.05, 1.1),
    "pitch": (-3, -2, -1, 1, 2, 3),
    "lowcut": tuple(range(500, 1501, 50)),
}
_LIMITS = {
    "speed": (0.5, 2),
    "tempo": (0.5, 2),
    "pitch": (-12, 12),
    "room": (0.05, 10),
    "lowcut": (20, 4000),
    "seconds": (0.1, 600),
}


def _grid(effects: Iterable[str], *lengths: float) -> tuple[str, ...]:
    return tuple(f"{effect}-{seconds}s" for effect in effects for seconds in lengths)


PROTOCOLS = {
    "standard": (
        "clean-1s",
        *_grid((f"noise{snr}-room" for snr in (-10, -5, 0, 10)), 3),
        *_grid(["venue"], 1, 2, 5, 10),
        *_grid(["speaker"], 1, 5),
        *_grid(["mp3", "speed", "tempo", "pitch"], 5),
    ),
    "balanced-hash": (
        *_grid((f"noise{snr}{room}" for room in ("", "-room0.5") for snr in (0, 5, 10, 15, 20)), 1, 2, 3, 5),
        *_grid((f"room{t60}" for t60 in (0.2, 0.4, 0.5, 0.7, 0.8)), 1, 2, 3, 5),
    ),
    "hrr": _grid(["venue"], 1, 2, 3, 5, 10),
    # 200 fingerprints take 12.2 s. Noise of 50 to 5 % of the sound's deviation is 6 to 26 dB below it.
    "lstm-autoencoder": (
        *_grid((f"tempo{tempo}" for tempo in (1.05, 0.95, 0.9)), 12.2),
        *_grid((f"pitch{semitones:+}" for semitones in _USUAL_SIZES["pitch"]), 12.2),
        *_grid((f"white{snr}" for snr in (6, 8, 14, 20, 26)), 12.2),
    ),
    "dictionary": _grid(["clean", "white20", "white15", "white10"], 5, 10, 20, 30),
    "ush": ("clean-10s",),
}


@dataclasses.dataclass(frozen=True)
class Condition:
    """What is done to a clip. Each clip draws a value of each tuple, and a ratio within `snr_db`."""

    name: str
    seconds: float
    stranger: bool = False
    no_music: bool = False
    speed: tuple[float, ...] = (1,)
    tempo: tuple[float, ...] = (1,)
    pitch: tuple[float, ...] = (0,)  # These are in semitones.
    noise: str | None = None
    snr_db: tuple[float, float] = (0, 0)
    room: bool = False
    t60_seconds: float | None = None
    mic: bool = False
    codec: str | None = None
    lowcut: tuple[float, ...] = ()  # The corner of a small loudspeaker, in hertz.
    phone: bool = False

    @property
    def is_out_of_catalogue(self) -> bool:
        return self.stranger or self.no_music


def expand(names: Iterable[str]) -> list[Condition]:
    """Each condition once, with a protocol's name standing for all of its own."""
    folded = (name.strip().lower() for name in names)
    return [parse(name) for name in dict.fromkeys(one for name in folded for one in PROTOCOLS.get(name, [name]))]


def parse(name: str) -> Condition:
    """Reads a condition from its name.

    >>> condition = parse("noise-5-room0.5-2s")
    >>> condition.snr_db, condition.t60_seconds, condition.seconds
    ((-5.0, -5.0), 0.5, 2.0)
    """
    whole = re.fullmatch(r"(.+-)(\d+(?:\.\d+)?)s", name)
    if not whole:
        protocols = ", ".join(PROTOCOLS)
        raise OptionError(f"{name!r} is neither a condition with a length, as in venue-2s, nor one of {protocols}")
    rest, fields = whole[1], {"seconds": _within(name, "seconds", whole[2])}
    for alias, effects in _ALIASES.items():
        rest = rest.replace(alias, effects)
    while rest:
        if not (effect := _EFFECT.match(rest)):
            raise OptionError(f"condition {name!r}: {rest[:-1]!r} does not start with a known effect")
        new = _fields(name, effect)
        if twice := sorted(new.keys() & fields.keys()):
            raise OptionError(f"condition {name!r}: has more than one {twice[0]}")
        rest, fields = rest[effect.end() :], fields | new
    return Condition(name, **fields)  # type: ignore[arg-type]


def _fields(name: str, effect: re.Match[str]) -> dict[str, Any]:
    if effect["noise"]:
        low, high = sorted([float(effect["low"]), float(effect["high"] or effect["low"])])
        if max(-low, high) > 100:
            raise OptionError(f"condition {name!r}: the signal-to-noise ratio must lie between -100 and 100")
        return {"noise": effect["noise"], "snr_db": (low, high)}
    if kind := effect["sized"]:
        size = effect["size"] and _within(name, kind, effect["size"])
        if kind == "room":
            return {"room": True, "t60_seconds": size}
        return {kind: _USUAL_SIZES[kind] if size is None else (size,)}
    if effect["flag"] in CODECS:
        return {"codec": effect["flag"]}
    return {} if effect["flag"] == "clean" else {effect["flag"].replace("-", "_"): True}


def _within(name: str, what: str, text: str) -> float:
    low, high = _LIMITS[what]
    if not low <= float(text) <= high:
        raise OptionError(f"condition {name!r}: {what} must lie between {low} and {high}")
    return float(text)
