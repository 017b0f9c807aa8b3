"""Results as text for people, or as JSON Lines for programs."""

import collections
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from afp_jax.results import Candidate, Info, Outcome
from afp_jax.store.records import Track

# Control characters, line breaks, overrides of the writing direction, and the bytes of a name that is not UTF-8.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    r"""`text` with nothing that a terminal would act on.

    >>> print(plain("a\x1b[2J\nb\udce9"))
    a\x1b[2J\nb\xe9
    """
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode().replace(r"\udc", r"\x"), text)


def clock(seconds: float) -> str:
    """
    >>> clock(73.42), clock(59.96), clock(-1.5), clock(-0.01), clock(3700)
    ('1:13.4', '1:00.0', '-0:01.5', '0:00.0', '1:01:40.0')
    """
    tenths = round(seconds * 10)
    minutes, rest = divmod(abs(tenths), 600)
    whole = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{'-' * (tenths < 0)}{whole}:{rest / 10:04.1f}"


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(600), duration(37_980)
    ('42.0 s', '10.0 min', '10.6 h')
    """
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{seconds / size:.1f} {unit}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def label(track: Track | Candidate) -> str:
    """Artist and title if the file is tagged, and its path."""
    tags = " - ".join(filter(None, [track.artist, track.title]))
    return plain(f"{tags} ({track.track})" if tags else track.track)


def describe(candidate: Candidate) -> str:
    return f"{label(candidate)} at {clock(candidate.offset)}, confidence {candidate.confidence:.2f}"


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields), flush=True)


def summary(outcomes: Sequence[Outcome], info: Info) -> str:
    statuses = collections.Counter(outcome.status for outcome in outcomes)
    done = ", ".join(f"{number:,} {status}" for status, number in sorted(statuses.items())) or "No audio found"
    return f"{done}. The index holds {count(info.tracks, 'track')}, {duration(info.seconds)}."
