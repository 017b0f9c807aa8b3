"""Results as text for people, or as JSON Lines for programs."""

import collections
import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

from afp_jax.results import Candidate, Duplicate, Info, Outcome, Play
from afp_jax.store.records import Track
from afp_jax.text import clock, credit, plain


def duration(seconds: float) -> str:
    """
    >>> duration(42), duration(600), duration(37_980)
    ('42.0 s', '10.0 min', '10.6 h')
    """
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{seconds / size:.1f} {unit}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def label(track: Track | Candidate | Play) -> str:
    """Artist and title if the file is tagged, and its path."""
    tags = credit(track.artist, track.title)
    return plain(f"{tags} ({track.track})" if tags else track.track)


def describe(candidate: Candidate) -> str:
    return f"{label(candidate)} at {clock(candidate.offset)}{ratios(candidate)}, confidence {candidate.confidence:.2f}"


def ratios(found: Candidate | Play) -> str:
    if found.tempo == found.pitch:
        return "" if found.tempo == 1 else f", speed {found.tempo:.3f}"
    return f", tempo {found.tempo:.3f}, pitch {found.pitch:.3f}"


def span(start: float, end: float) -> str:
    return f"{clock(start)} to {clock(end)}"


def fields(found: Candidate | Play | Duplicate) -> dict[str, Any]:
    items = dataclasses.asdict(found).items()
    return {key: round(value, 4) if isinstance(value, float) else value for key, value in items if value is not None}


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields), flush=True)


def summary(outcomes: Sequence[Outcome], info: Info) -> str:
    statuses = collections.Counter(outcome.status for outcome in outcomes)
    done = ", ".join(f"{number:,} {status}" for status, number in sorted(statuses.items())) or "No audio found"
    return f"{done}. The index holds {count(info.tracks, 'track')}, {duration(info.seconds)}."
