"""The options that the routes take, and the answers that their OpenAPI description promises."""

import os
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field

from afp_jax.audio.decoding.limits import LIMITS
from afp_jax.errors import OptionError
from afp_jax.index import scope
from afp_jax.matching.calibration import MIN_CONFIDENCE
from afp_jax.results import Candidate
from afp_jax.store.files.records import Track


class Options(BaseModel, extra="forbid"):
    """An unknown option is refused, so that a misspelt one does not pass for its default."""

    token: str | None = Field(None, description="The server's token, unless it comes as `Authorization: Bearer`.")


class SearchOptions(Options):
    top: int = Field(5, ge=1, le=100, description="The most candidates.")
    min_confidence: float = Field(MIN_CONFIDENCE, ge=0, le=1, description="The least that makes a match.")
    warp: bool = Field(False, description="Also try other speeds, tempos and pitches. It is slower.")
    where: list[str] = Field([], max_length=100, description="FIELD=VALUE. Only the tracks that have it are searched.")
    under: str | None = Field(None, description="Only the tracks whose path starts with this folder are searched.")

    def for_index(self) -> dict[str, Any]:
        """Gives the arguments of `Index.search`."""
        if self.under is not None and not os.path.isabs(self.under):
            raise OptionError("under must be a folder's absolute path")
        return self.model_dump(exclude={"token"}, exclude_none=True) | {"where": scope.parse(self.where)}


class ClipOptions(SearchOptions):
    first_seconds: float | None = Field(None, gt=0, description="Search only so much of the start of a long sound.")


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
    missing_parts: list[str] = Field(
        [], description="The parts that did not answer. Without a match, the status is 503."
    )


class TrackPage(BaseModel):
    """Some of the tracks, sorted by name."""

    tracks: list[Track]
    total: int = Field(description="The number of tracks in the index.")
    offset: int
    limit: int


class Why(BaseModel):
    """The parts of the picture of a match, with no text in them."""

    seconds: float
    heard: str = Field(description="The clip's spectrogram, as a data URL.")
    stored: str | None = Field(description="That of the best candidate at its place, if its audio is at hand.")
    similarity: list[tuple[float, float]] = Field(description="Times in the clip, and that candidate's similarity.")


class Health(BaseModel):
    """It says that the server can search, and what a client may send."""

    status: Literal["ok", "degraded"]
    missing_parts: list[str] = Field([], description="The parts of the catalogue that do not answer.")
    body_bytes: int
    sound_seconds: float
    listen_seconds: float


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
