"""The values that an `Index` or a `Model` returns, and their JSON. Times are in seconds."""

import dataclasses
import html
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float, UInt32

from afp_jax.text import clock, credit, plain


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A track that a clip may come from. Times are in seconds.

    Attributes:
      track: The file's absolute path, or the name that an array was added under.
      offset: Where the clip's first sample lies in the track. It is negative if the clip starts earlier.
      score: The mean similarity over the part of the clip that matches. For a method of keys, it is the share of the
        track's keys along the clip that the clip has too.
      confidence: The chance that this is the right track, from 0 to 1.
      tempo: The clip's tempo as a ratio to the track's.
      pitch: The clip's pitch as a ratio to the track's.
      title: The title in the file's tags, if there is one.
      artist: The artist in the file's tags, if there is one.
      query_start: Where the match starts in the clip.
      query_end: Where the match ends in the clip.
      offsets: Up to 16 places in the track that hold this part of the clip, best first. The first is `offset`.
      fields: The track's album and ISRC, and the user's own fields.
      refined: Whether the waveforms have made `offset` exact, or None if that was not asked for.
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
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)
    refined: bool | None = None


@dataclasses.dataclass(frozen=True)
class Result:
    """The answer to a search. In a notebook it shows itself as a table.

    Attributes:
      match: The first candidate if it is accepted, and otherwise None.
      candidates: Distinct tracks, best first. They are listed even when none is a match.
      examined: The number of stored fingerprints that the lookup read. For "annoy" and "ivfpq" it is their budget.
      seconds: The length of the clip.
      missing_parts: The parts of the catalogue that did not answer. A track in one of them cannot have been found.
    """

    match: Candidate | None
    candidates: tuple[Candidate, ...]
    examined: int = dataclasses.field(default=0, compare=False)
    seconds: float = dataclasses.field(default=0.0, compare=False)
    missing_parts: tuple[str, ...] = ()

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
    """A part of a stream that holds a part of a track. Times are in seconds.

    Attributes:
      track: The file's absolute path, or the name that an array was added under.
      query_start: Where the play starts in the stream.
      query_end: Where the play ends in the stream.
      track_start: Where it starts in the track.
      track_end: Where it ends in the track.
      confidence: The chance that this is the right track, from 0 to 1.
      tempo: The stream's tempo as a ratio to the track's.
      pitch: The stream's pitch as a ratio to the track's.
      title: The title in the file's tags, if there is one.
      artist: The artist in the file's tags, if there is one.
      station: The label of the stream, if it was given one.
      start_time: When it started by the clock, in ISO 8601, if the stream's time is known.
      end_time: When it ended.
      fields: The track's album and ISRC, and the user's own fields.
    """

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
    station: str | None = None
    start_time: str | None = None
    end_time: str | None = None
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)


@dataclasses.dataclass(frozen=True)
class Gap:
    """A part of a stream in which nothing could be heard. Times are in seconds.

    Attributes:
      event: "outage" if the connection dropped, "stall" if nothing came, or "dead_air" if silence did. It is
        "missing_part" if the sound came, and a part of the catalogue did not answer.
      query_start: Where the gap starts in the stream.
      query_end: Where it ends. It has no length if no sound is known to be lost.
      cause: What was noticed, in a few words.
      station: The label of the stream, if it was given one.
      start_time: When it started by the clock, in ISO 8601, if the stream's time is known.
      end_time: When it ended.
    """

    event: str
    query_start: float
    query_end: float
    cause: str
    station: str | None = None
    start_time: str | None = None
    end_time: str | None = None


@dataclasses.dataclass(frozen=True)
class Duplicate:
    """A span of one track and a span of another that hold the same audio. Times are in seconds.

    Attributes:
      track: The name that sorts first.
      other: The other track's name.
      track_start: Where the span starts in `track`.
      track_end: Where it ends in `track`.
      other_start: Where it starts in `other`.
      other_end: Where it ends in `other`.
      confidence: The chance that the two share this audio, from 0 to 1.
      speed: How many times as fast `other` plays it. It is 1 unless other speeds were tried.
      fields: The fields of `track`.
      other_fields: Those of `other`.
    """

    track: str
    other: str
    track_start: float
    track_end: float
    other_start: float
    other_end: float
    confidence: float
    speed: float = 1.0
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)
    other_fields: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)


@dataclasses.dataclass(frozen=True)
class Copy:
    """One track of a group that shares audio. What its file would tell is None if that cannot be read.

    Attributes:
      track: The track's name.
      seconds: The length of its sound.
      shared: The share of it that others of the group have too, from 0 to 1.
      longest: Whether no other of the group is longer, by more than a codec's padding.
      best_coded: Whether no other of the group has a better coding.
      codec: The name of its codec.
      sample_rate: Its sample rate in Hz.
      bit_rate: Its bits for a second.
      fields: Its album and ISRC, and the user's own fields.
    """

    track: str
    seconds: float
    shared: float
    longest: bool
    best_coded: bool
    codec: str | None = None
    sample_rate: int | None = None
    bit_rate: int | None = None
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)


@dataclasses.dataclass(frozen=True)
class Overlap:
    """A span that two sounds share, and how they line up there. Times are in seconds.

    Attributes:
      track: The name of the first sound.
      other: The name of the second.
      track_start: Where the span starts in the first.
      track_end: Where it ends in the first.
      other_start: Where it starts in the second.
      other_end: Where it ends in the second.
      offset: Where the second's first sample lies in the first. It is negative if the second starts earlier.
      confidence: The chance that the two share this audio, from 0 to 1.
      tempo: The second's tempo as a ratio to the first's.
      pitch: The second's pitch as a ratio to the first's.
      refined: Whether the waveforms have made `offset` exact.
    """

    track: str
    other: str
    track_start: float
    track_end: float
    other_start: float
    other_end: float
    offset: float
    confidence: float
    tempo: float = 1.0
    pitch: float = 1.0
    refined: bool = False


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What became of one input of `add`, `remove`, `merge`, `reindex`, `set_fields` or `repair`.

    Attributes:
      track: The track's name.
      status: What was done. A track that is "silent", or too "short" for the model, is not stored. One that is
        "updated" has other fields.
      seconds: The length of its sound, where that is known.
      error: One sentence that says why it "failed", and otherwise None.
    """

    track: str
    status: Literal[
        "added", "replaced", "moved", "unchanged", "silent", "short", "removed", "updated", "recovered", "failed"
    ]
    seconds: float = 0.0
    error: str | None = None


@dataclasses.dataclass(frozen=True)
class Damage:
    """A track whose stored bytes are damaged. Indexing it again repairs it.

    Attributes:
      track: The track's name.
      cause: One sentence that says what is wrong.
    """

    track: str
    cause: str


@dataclasses.dataclass(frozen=True)
class Info:
    """An index in figures. Indexes can be merged if they have the same `model`, `storage`, `bundle` and `block`.

    Attributes:
      format: The version of the stored format.
      method: The name of the method that makes its fingerprints.
      model: The digest of its model.
      storage: How its fingerprints are stored.
      tracks: The number of tracks.
      seconds: The length of all tracks together.
      fingerprints: The number of stored fingerprints.
      bytes: Its size on disk, without the model.
      bundle: How blocks of segments are stored as one vector, or None if they are not.
      block: The number of segments in a bundle.
      newer_model: The digest of the shipped model that has replaced its own, if one has.
      calibration: Whether its confidence was "fitted" to its model, or is the "default" for a model without a fit.
    """

    format: int
    method: str
    model: str
    storage: str
    tracks: int
    seconds: float
    fingerprints: int
    bytes: int
    bundle: str | None = None
    block: int = 1
    newer_model: str | None = None
    calibration: Literal["fitted", "default"] = "fitted"


@dataclasses.dataclass(frozen=True, eq=False)
class TimedFingerprints:
    """The fingerprints of one sound, as NumPy arrays with a row for each. What the method does not make is None.

    Attributes:
      times: Where each fingerprint's audio starts, in seconds. Silence has no rows.
      vectors: The unit vectors.
      codes: Their hash codes.
      keys: The keys. Several may have the same time.
    """

    times: Float[np.ndarray, " rows"]
    vectors: Float[np.ndarray, "rows dim"] | None = None
    codes: UInt32[np.ndarray, " rows"] | None = None
    keys: UInt32[np.ndarray, " rows"] | None = None


def answer(query: str, result: Result) -> dict[str, Any]:
    """The JSON object that `afp search` and `afp serve` give for the clip named `query`.

    No match is an error while a part is missing, so that no client takes it for "not in the catalogue".
    """
    candidates = [fields(candidate) for candidate in result.candidates]
    found = {"query": query, "match": candidates[0] if result.match else None, "candidates": candidates}
    if not result.missing_parts:
        return found
    error = {} if result.match else {"error": f"no answer, since {unanswered(result.missing_parts)}"}
    return found | {"missing_parts": list(result.missing_parts)} | error


def unanswered(parts: Sequence[str]) -> str:
    """Words that some parts of a catalogue are missing.

    >>> unanswered(["part-00001-of-00004", "part-00002-of-00004"])
    'part-00001-of-00004 and 1 more of the catalogue did not answer'
    """
    return f"{parts[0]}{f' and {len(parts) - 1} more' * (len(parts) > 1)} of the catalogue did not answer"


def fields(found: Candidate | Play | Gap | Duplicate | Copy | Overlap) -> dict[str, Any]:
    """The JSON object of a value, with rounded figures and without the tags and fields that it lacks."""
    items = ((key, value) for key, value in dataclasses.asdict(found).items() if value not in (None, {}))
    # A drift of a few parts in a million shows only in a tempo's later digits.
    return {key: _rounded(value, 6 if key in ("tempo", "pitch") else 4) for key, value in items}


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, tuple):
        return [_rounded(one, digits) for one in value]
    return round(value, digits) if isinstance(value, float) else value
