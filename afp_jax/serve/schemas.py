"""The options that the routes take, and the answers that their OpenAPI description promises."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field

from afp_jax.audio.decoding.limits import LIMITS
from afp_jax.matching.calibration import MIN_CONFIDENCE
from afp_jax.results import Candidate
from afp_jax.store.records import Track


class Options(BaseModel, extra="forbid"):
    """An unknown option is refused, so that a misspelt one does not pass for its default."""

    token: str | None = Field(None, description="The server's token, unless it comes as `Authorization: Bearer`.")


class SearchOptions(Options):
    top: int = Field(5, ge=1, le=100, description="The most candidates.")
    min_confidence: float = Field(MIN_CONFIDENCE, ge=0, le=1, description="The least that makes a match.")
    warp: bool = Field(False, description="Also try other speeds, tempos and pitches. It is slower.")


class ListenOptions(SearchOptions):
    rate: int = Field(ge=LIMITS.min_rate_hz, le=LIMITS.max_rate_hz, description="The sample rate of the sound, in Hz.")


class PageOptions(Options):
    offset: int = Field(0, ge=0, description="The number of tracks to skip.")
    limit: int = Field(100, ge=1, le=1000, description="The most tracks to give.")


class Answer(BaseModel):
    """The JSON object of `afp search --format=jsonl`."""

    query: str = Field(description="The name of the uploaded file, or `-` if it has none.")
    match: Candidate | None
    candidates: list[Candidate]


class TrackPage(BaseModel):
    """Some of the tracks, sorted by name."""

    tracks: list[Track]
    total: int = Field(description="The number of tracks in the index.")
    offset: int
    limit: int


class Refusal(BaseModel):
    error: str = Field(description="One sentence that says what is wrong.")


def sentence(faults: Sequence[Any]) -> str:
    """Words the first of the faults that pydantic has found in some options."""
    fault = faults[0]
    name = fault["loc"][-1]
    if fault["type"] == "extra_forbidden":
        return f"{name!r} is not an option of this route"
    if fault["type"] == "missing":
        return f"the option {name} is required"
    wanted = fault["msg"].removeprefix("Input should ").partition(", unable")[0]
    return f"{name} must {wanted}, and is {fault['input']!r}"
