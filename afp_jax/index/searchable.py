"""Searching, plotting and monitoring, which one index and a catalogue in parts offer alike."""

import abc
import dataclasses
import datetime
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from afp_jax.audio.inputs import sources, streams
from afp_jax.audio.inputs.streams import Choice
from afp_jax.errors import OptionError
from afp_jax.index.scope import Scope, Where
from afp_jax.matching import refining
from afp_jax.matching.calibration import MIN_CONFIDENCE, check_confidence
from afp_jax.matching.monitor import Monitor
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, purpose_for, resolve
from afp_jax.matching.searcher import Searcher
from afp_jax.results import Gap, Info, Play, Result
from afp_jax.station.following import GIVE_UP_SECONDS, STALL_SECONDS, Following, Source
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.records import Track

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from afp_jax.methods.fingerprinter import AnyFingerprinter
    from afp_jax.plots.explanation import Explanation

SEARCH_THREADS = 3  # One clip is decoded, one is in the model and one is aligned. More only wait for Python's lock.

PathLike = str | os.PathLike[str]
# A clip is a function from a sample rate to its chunks and its name.
Clip = Callable[[int], tuple[Iterator[np.ndarray], object]]


class SearchOptions(NamedTuple):
    """What a search and a monitor are both told. A query keeps its samples for warps and for an exact offset."""

    min_confidence: float
    warp: bool
    scope: Scope
    keep_samples: bool = False


class Searchable(abc.ABC):
    """Checks the options and reads the sound. A subclass supplies the catalogue."""

    def search(
        self,
        clip: Any,
        *,
        rate: int | None = None,
        top: int = 5,
        min_confidence: float = MIN_CONFIDENCE,
        warp: bool = False,
        lookup: str | None = None,
        aligner: str | None = None,
        stream: int | None = None,
        max_seconds: float = math.inf,
        first_seconds: float = math.inf,
        channel: int | None = None,
        where: Where | None = None,
        under: PathLike | None = None,
        refine: bool = False,
    ) -> Result:
        """Finds the track that a clip comes from, and the place in it.

        Args:
          clip: A file's path, a file's bytes, an open binary file, or an array. Bytes and open files may hold up to 256
            MiB. An array is of NumPy or JAX, has integers or floats, and is mono or has channels on either axis.
          rate: The sample rate of an array, in Hz.
          top: The most candidates to return.
          min_confidence: The best candidate is the match from this confidence on.
          warp: Whether to try speeds, tempos and pitches from 0.65 to 1.5 too, unless the clip is accepted as it is.
          lookup: The search structure. Vectors have "hash", "annoy", "lsh", "ivfpq" and "exact". The default is "hash"
            where there are codes, and "annoy" elsewhere. Keys have "postings".
          aligner: The rule that ranks tracks. For vectors the default is "sum", which adds similarities along the clip.
            "vote" counts nearest neighbours, "blocks" compares whole bundles only, and "sequence" is Fujita and
            Komatsu's search as they wrote it. Keys have "vote", their default, and "jaccard".
          stream: The file's sound track, counted from 0. By default it is the one that a player would choose.
          max_seconds: A longer clip is refused as soon as so much is decoded. A small file can hold hours of sound.
          first_seconds: Only so much of the clip is decoded and searched.
          channel: The one channel to hear, counted from 0. By default the channels are mixed.
          where: Only the tracks that have these fields are searched. A list of values allows any of them.
          under: Only the tracks under this folder are searched.
          refine: Whether to make the offsets of the accepted candidates exact to a millisecond. It reads their files.

        Returns:
          The candidates, and the match if the best of them reaches `min_confidence`.

        Raises:
          AudioError: The clip cannot be read, is shorter than the model needs, or is longer than `max_seconds`.
          ValueError: An option is out of range, or does not suit the index.
        """
        if top < 1:
            raise OptionError("top must be 1 or more")
        check_confidence(min_confidence)
        if not (max_seconds > 0 and first_seconds > 0):
            raise OptionError(f"{'first' if max_seconds > 0 else 'max'}_seconds must be above 0")
        choice = Choice(stream, channel)

        def decoded(model_rate: int) -> tuple[Iterator[np.ndarray], object]:
            chunks, name = sources.of_clip(clip, rate, model_rate, choice)
            return sources.at_most(
                max_seconds, sources.first(first_seconds, chunks, model_rate), model_rate, name
            ), name

        options = SearchOptions(min_confidence, warp, Scope.of(where, under), keep_samples=warp or refine)
        result, query = self._search(decoded, Request(lookup, aligner, top), options)
        if not (refine and result.match):
            return result
        candidates = [
            refining.refined(one, query) if one.confidence >= min_confidence else one for one in result.candidates
        ]
        return dataclasses.replace(result, match=candidates[0], candidates=tuple(candidates))

    def plot(
        self,
        clip: Any,
        result: Result,
        *,
        rate: int | None = None,
        stream: int | None = None,
        channel: int | None = None,
    ) -> "Figure":
        """Shows why a search gave its result.

        Args:
          clip: The clip that was searched for.
          result: What `search` gave for it.
          rate: The sample rate of an array, in Hz.
          stream: The file's sound track, counted from 0.
          channel: The one channel that was heard.

        Returns:
          A Matplotlib figure of the clip's spectrogram, the best candidate's, and their similarity along the clip.

        Raises:
          AudioError: The clip cannot be read.
        """
        from afp_jax.plots import match

        return match.draw(self._explain(clip, result, rate, Choice(stream, channel)), result)

    def monitor(
        self,
        stream: Any,
        *,
        rate: int | None = None,
        min_confidence: float = MIN_CONFIDENCE,
        warp: bool = False,
        on_playing: Callable[[tuple[Play, ...]], object] | None = None,
        audio_stream: int | None = None,
        start: datetime.datetime | Literal["now"] | None = None,
        station: str | None = None,
        on_gap: Callable[[Gap], object] | None = None,
        stall_seconds: float = STALL_SECONDS,
        give_up_seconds: float = GIVE_UP_SECONDS,
        stop: threading.Event | None = None,
        channel: int | None = None,
        where: Where | None = None,
        under: PathLike | None = None,
    ) -> Iterator[Play]:
        """Lists the plays in a long recording or a live stream. A live one also hears the tracks that are added later.

        Args:
          stream: A file, a list of files that follow each other, a URL, an open binary stream, an array, or an
            iterable of arrays with time on their first axis.
          rate: The sample rate of arrays, in Hz.
          min_confidence: The least confidence that makes a play.
          warp: Whether to try all that `search` does with it. Without it, speeds up to 4 % fast are tried.
          on_playing: Is called for every 3 s of the stream, with the plays that are going on.
          audio_stream: The sound track to follow, which `add` and `search` call `stream`.
          start: When a recording began, or "now" for a stream that is live. With it, or from a URL, plays have the
            clock's times.
          station: A label for the plays and gaps.
          on_gap: Is called for each outage, stall and silence of 10 s, once it has ended.
          stall_seconds: A URL or an open stream that sends nothing for so long has stalled. Its open plays are given.
          give_up_seconds: A URL is connected to again, until it has been down for so long.
          stop: Another thread sets this to end the stream.
          channel: The one channel to hear, counted from 0.
          where: Only the tracks that have these fields are heard, as in `search`.
          under: Only the tracks under this folder are heard.

        Returns:
          A generator that gives each play within 10 s of its end.

        Raises:
          AudioError: The stream cannot be read, or is lost. The generator raises this, and gives the open plays first.
            It does the same when it is interrupted.
          ValueError: An option is out of range.
        """
        check_confidence(min_confidence)
        source = Source(stream, rate, audio_stream, start, station, stall_seconds, give_up_seconds, stop, channel)
        options = SearchOptions(min_confidence, warp, Scope.of(where, under))
        model_rate, monitor = self._monitors(not source.is_recording, options)
        following = Following(source, model_rate, on_playing or (lambda _: None), on_gap or (lambda _: None))
        return following(source.arrivals(model_rate), monitor)

    @abc.abstractmethod
    def tracks(self) -> list[Track]:
        """Lists every track, sorted by name."""

    @abc.abstractmethod
    def info(self) -> Info:
        """Gives the model, the storage and the size."""

    @abc.abstractmethod
    def _search(self, clip: Clip, request: Request, options: SearchOptions) -> tuple[Result, Query]:
        """Fingerprints a clip and searches for it."""

    @abc.abstractmethod
    def _searcher_with(self, tracks: Sequence[str]) -> Searcher:
        """Gives a searcher that holds at least those of these tracks that the catalogue has."""

    @abc.abstractmethod
    def _monitors(self, is_live: bool, options: SearchOptions) -> tuple[int, Callable[[], Monitor]]:
        """Gives the model's sample rate, and a function that makes a monitor."""

    @abc.abstractmethod
    def _missing_parts(self) -> tuple[str, ...]:
        """Names the parts that cannot be searched now. It raises an `AfpError` if nothing can be."""

    def _explain(self, clip: Any, result: Result, rate: int | None, choice: Choice = streams.DEFAULT) -> "Explanation":
        from afp_jax.plots.explanation import MOST_DRAWN, explain

        searcher = self._searcher_with([candidate.track for candidate in result.candidates[:MOST_DRAWN]])
        chunks, _ = sources.of_clip(clip, rate, model_rate := searcher.fingerprinter.rate, choice)
        heard = sources.first(result.seconds or math.inf, chunks, model_rate)
        return explain(searcher, np.concatenate(list(heard)), result.candidates)


def hear(model: "AnyFingerprinter", layout: Layout, clip: Clip, request: Request, keep_samples: bool) -> Query:
    """Fingerprints a clip, once the request is known to suit the layout."""
    resolve(layout, request.lookup, request.aligner)
    return Query.of_chunks(model, *clip(model.rate), purpose_for(layout, request.aligner), keep_samples)
