"""The values that an `Index` returns, and their JSON. Times are in seconds."""

import dataclasses
import html
from typing import Any, Literal

from afp_jax.text import clock, credit, plain


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A track that a clip may come from.

    Attributes:
      track: The file's absolute path, or the name that an array was added under.
      offset: Where the clip's first sample lies in the track; negative if the clip starts earlier.
      score: The mean similarity over the stretch of the clip that matches; for keys, the share of the track's
        keys along the clip that it has too.
      confidence: The chance that this is the right track, in [0, 1].
      tempo: The clip's tempo as a ratio to the track's.
      pitch: The clip's pitch as a ratio to the track's.
      query_start: Where the match starts in the clip.
      query_end: Where it ends.
      offsets: Every place in the track that holds this part of the clip, best first, up to 16. The first is `offset`.
    """

    track: str
    offset: float
    score: float
    confidence: float
    tempo: float = 1.0
    pitch: float = 1.0
    title: str | None = None
    artist: str | None = None
    query_start: float = 0.0
    query_end: float = 0.0
    offsets: tuple[float, ...] = ()


@dataclasses.dataclass(frozen=True)
class Result:
    """`candidates` are distinct tracks, best first. `match` is the first of them if it is sure enough.

    `examined` counts the stored fingerprints that the lookup read, and `seconds` is the length of the clip.
    """

    match: Candidate | None
    candidates: tuple[Candidate, ...]
    examined: int = dataclasses.field(default=0, compare=False)
    seconds: float = dataclasses.field(default=0.0, compare=False)

    def _repr_html_(self) -> str:
        """A table, in a notebook."""
        rows = [["", "track", "offset", "confidence", "score", "tempo", "pitch"]]
        for one in self.candidates:
            name = credit(one.artist, one.title) or one.track
            figures = (f"{value:.3f}" for value in (one.confidence, one.score, one.tempo, one.pitch))
            rows.append(["match" if one is self.match else "", plain(name), clock(one.offset), *figures])
        lines = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th"] + ["td"] * len(self.candidates), rows, strict=True)
        )
        caption = "" if self.match else "<caption>No match</caption>"
        # The classes keep MathJax from reading dollar signs in a name as a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}<tr>{"</tr><tr>".join(lines)}</tr></table>'


@dataclasses.dataclass(frozen=True)
class Play:
    """From `query_start` to `query_end`, a stream holds the track's part from `track_start` to `track_end`."""

    track: str
    query_start: float
    query_end: float
    track_start: float
    track_end: float
    confidence: float
    tempo: float = 1.0
    pitch: float = 1.0
    title: str | None = None
    artist: str | None = None


@dataclasses.dataclass(frozen=True)
class Duplicate:
    """A span of `track` and a span of `other` that hold the same audio. `track` is the name that sorts first."""

    track: str
    other: str
    track_start: float
    track_end: float
    other_start: float
    other_end: float
    confidence: float


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one input of `add`, `remove`, `merge` or `reindex`. `error` says why it failed."""

    track: str
    status: Literal["added", "replaced", "moved", "unchanged", "silent", "short", "removed", "failed"]
    seconds: float = 0.0
    error: str | None = None


@dataclasses.dataclass(frozen=True)
class Damage:
    """A track to index again, and why."""

    track: str
    cause: str


@dataclasses.dataclass(frozen=True)
class Info:
    """An index in figures. Indexes can be merged if they have the same `model`, `storage`, `bundle` and `block`."""

    format: int
    method: str
    model: str
    storage: str
    tracks: int
    seconds: float
    fingerprints: int
    bytes: int  # On disk, without the model.
    bundle: str | None = None
    block: int = 1
    newer_model: str | None = None  # The digest of the shipped model that has replaced this one.


def answer(query: str, result: Result) -> dict[str, Any]:
    """The JSON object that `afp search` and `afp serve` give for the clip named `query`."""
    candidates = [fields(candidate) for candidate in result.candidates]
    return {"query": query, "match": candidates[0] if result.match else None, "candidates": candidates}


def fields(found: Candidate | Play | Duplicate) -> dict[str, Any]:
    """The JSON object of a value, with rounded figures and without the tags that it lacks."""
    items = dataclasses.asdict(found).items()
    # A drift of a few parts in a million shows only in a tempo's later digits.
    return {key: _rounded(value, 6 if key in ("tempo", "pitch") else 4) for key, value in items if value is not None}


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, tuple):
        return [_rounded(one, digits) for one in value]
    return round(value, digits) if isinstance(value, float) else value
