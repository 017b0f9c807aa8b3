"""Results as text for people, or as JSON Lines for programs."""

import collections
import json
from collections.abc import Mapping, Sequence
from typing import Any

from afp_jax.results import Candidate, Info, Outcome, Overlap, Play
from afp_jax.store.files.records import Track
from afp_jax.text import clock, credit, plain


def duration(seconds: float) -> str:
    """Writes a length of time in the unit that suits it.

    >>> duration(42), duration(600), duration(37_980)
    ('42.0 s', '10.0 min', '10.6 h')
    """
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 120 else (1, "s")
    return f"{seconds / size:.1f} {unit}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def label(track: Track | Candidate | Play) -> str:
    """Artist and title if the file is tagged, its fields, and its path."""
    own = "; ".join(f"{name}: {value}" for name, value in track.fields.items())
    tags = " ".join(filter(None, [credit(track.artist, track.title), own and f"[{own}]"]))
    return plain(f"{tags} ({track.track})" if tags else track.track)


def describe(candidate: Candidate, clip_seconds: float) -> str:
    """It names the track's other places, and the part of the clip that matches unless that is all of it."""
    others = f" (also at {', '.join(map(clock, candidate.offsets[1:]))})" if len(candidate.offsets) > 1 else ""
    slack_seconds = 0.5  # A match that leaves out no more at either end is of the whole clip.
    is_whole = max(candidate.query_start, clip_seconds - candidate.query_end) <= slack_seconds
    part = "" if is_whole else f", for {span(candidate.query_start, candidate.query_end)} of the clip"
    place = f"{clock(candidate.offset, 3 if candidate.refined else 1)}{others}{part}{ratios(candidate)}"
    return f"{label(candidate)} at {place}, confidence {candidate.confidence:.2f}"


def ratios(found: Candidate | Play | Overlap) -> str:
    """Words a change of speed, tempo or pitch, so that it can follow a place."""
    tempo = f"{found.tempo:.{5 if abs(found.tempo - 1) < 0.002 else 3}f}"  # A recorder's drift is that small.
    if found.tempo == found.pitch:
        return "" if found.tempo == 1 else f", speed {tempo}"
    return f", tempo {tempo}, pitch {found.pitch:.3f}"


def span(start: float, end: float) -> str:
    return f"{clock(start)} to {clock(end)}"


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields), flush=True)


def summary(outcomes: Sequence[Outcome], info: Info) -> str:
    """Counts the outcomes of a change, and says what the index now holds."""
    statuses = collections.Counter(outcome.status for outcome in outcomes)
    done = ", ".join(f"{number:,} {status}" for status, number in sorted(statuses.items())) or "No audio found"
    return f"{done}. The index holds {count(info.tracks, 'track')}, {duration(info.seconds)}."
