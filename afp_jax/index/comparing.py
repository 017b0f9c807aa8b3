"""Finds what two sounds share, with a catalogue of the first that lies in memory."""

import functools
from typing import Any

import numpy as np

from afp_jax.audio.inputs import sources
from afp_jax.audio.inputs.streams import Choice
from afp_jax.audio.timing.unwarp import Warp
from afp_jax.index import ingest
from afp_jax.loading.sources import ModelLike, find
from afp_jax.matching import refining, search
from afp_jax.matching.calibration import MIN_CONFIDENCE, check_confidence, probability
from afp_jax.matching.paths import Path
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, purpose_for
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.results import Overlap
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.records import Track


def compare(
    sound: Any,
    other: Any,
    *,
    rate: int | None = None,
    model: ModelLike = DEFAULT_METHOD,
    min_confidence: float = MIN_CONFIDENCE,
    warp: bool = False,
    stream: int | None = None,
    channel: int | None = None,
) -> list[Overlap]:
    """Finds the spans that two sounds share, and how they line up. It needs no index.

    Args:
      sound: A file's path, a file's bytes, an open binary file, or an array.
      other: The second sound, in any of those forms.
      rate: The sample rate of arrays, in Hz.
      model: A `Model`, or what `load_model` takes.
      min_confidence: The least confidence that makes an overlap.
      warp: Whether the second may have another speed, tempo or pitch.
      stream: The sound track of both files, counted from 0.
      channel: The channel of both sounds, counted from 0. By default the channels are mixed.

    Returns:
      The overlaps, in the order in which the second sound has them.

    Raises:
      AudioError: A sound cannot be read, or is shorter than the model needs.
      ValueError: An option is out of range.

    Examples:
      >>> from afp_jax import audio
      >>> music = audio.tune(seed=1, seconds=8, rate=16_000)
      >>> [f"{overlap.offset:.3f}" for overlap in compare(music, music[20_016:], rate=16_000)]
      ['1.251']
    """
    return Comparison(sound, rate, model, Choice(stream, channel))(other, min_confidence, warp)


class Comparison:
    """Holds one sound and its fingerprints, to compare others with."""

    def __init__(self, sound: Any, rate: int | None, model: ModelLike, choice: Choice) -> None:
        (self._model, calibration), self._rate, self._choice = ingest.load(find(model).saved, model), rate, choice
        chunks, name = sources.of_clip(sound, rate, self._model.rate, choice)
        self._samples, self._name, layout = np.concatenate(list(chunks)), str(name), Layout.of(self._model)
        pieces = np.array_split(self._samples, 1 + len(self._samples) // (1 << 20))
        rows = layout.encode(self._model.stream(pieces, name))
        tracks = [(Track(self._name, len(self._samples) / self._model.rate), rows.size)] * bool(rows.size)
        self._searcher = Searcher(Catalogue(layout, tracks, [rows]), self._model, calibration)

    def __call__(self, other: Any, min_confidence: float, warp: bool) -> list[Overlap]:
        """Does what `compare` does, for one more sound."""
        check_confidence(min_confidence)
        chunks, name = sources.of_clip(other, self._rate, self._model.rate, self._choice)
        query = Query.of_chunks(self._model, chunks, name, purpose_for(self._searcher.catalogue.layout), True)
        paths = search.decode(self._searcher, query, Request(), warp).paths(
            gap_seconds=self._searcher.settings.lag_seconds
        )
        overlaps = map(functools.partial(self._overlap, query, str(name), warp), paths)
        return sorted((one for one in overlaps if one.confidence >= min_confidence), key=lambda one: one.other_start)

    def _overlap(self, query: Query, name: str, warp: bool, path: Path) -> Overlap:
        line, edges, rate = path.line(), path.edges(query.start, query.end), self._model.rate
        offset, ratios = line.offset + self._searcher.calibration.lag(path.evidence), line.warp
        # Without a warp, another tempo is a recorder's drift, which changes the pitch as much.
        ratios = ratios if warp else Warp(ratios.tempo, ratios.tempo)
        straight = max(edges[0], path.best_run["time"][0] - 0.25), min(edges[1], path.best_run["time"][-1] + 0.25)
        exact = refining.exact_offset(query.samples, rate, straight, offset, ratios, self._excerpt)
        offset = offset if exact is None else exact
        spanned = path.position_at(np.array(edges)) + offset - line.offset
        start, end = spanned.clip(0, len(self._samples) / rate).tolist()
        figures = offset, float(probability(path.log_odds)), *ratios
        return Overlap(self._name, name, start, end, *edges, *figures, refined=exact is not None)

    def _excerpt(self, start_seconds: float, seconds: float) -> np.ndarray:
        places = round(start_seconds * self._model.rate) + np.arange(round(seconds * self._model.rate))
        return self._samples.take(places, mode="clip") * ((places >= 0) & (places < len(self._samples)))
