"""The numbers behind the picture of a match, for Matplotlib and for the server's page."""

import base64
import contextlib
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.image import imsave

from afp_jax.audio.inputs import decode
from afp_jax.audio.timing.unwarp import Warp
from afp_jax.errors import AudioError
from afp_jax.matching.query import Query
from afp_jax.matching.request import purpose_for
from afp_jax.matching.searcher import Searcher
from afp_jax.results import Candidate
from afp_jax.store.places import first_place

MOST_DRAWN = 3  # More candidates than this would crowd the picture.


class Explanation(NamedTuple):
    """Why a clip of some `seconds` matched. Each spectrogram reaches `hertz`, and goes from 0 for quiet to 1 for loud.

    Attributes:
      heard: The clip's spectrogram.
      stored: That of the first candidate at its place, if its audio is at hand.
      fits: Each of the first few candidates has times in the clip, and its similarity at each.
    """

    seconds: float
    hertz: float
    heard: Float[np.ndarray, "bins frames"]
    stored: Float[np.ndarray, "bins frames"] | None
    fits: list[tuple[Candidate, np.ndarray, np.ndarray]]


def explain(searcher: Searcher, samples: np.ndarray, candidates: Sequence[Candidate]) -> Explanation:
    rate, stored = searcher.fingerprinter.rate, None
    seconds, numbers = len(samples) / rate, searcher.catalogue.numbers
    for best in candidates[:1]:
        with contextlib.suppress(AudioError):
            stored = _spectrogram(decode.excerpt(best.track, rate, best.offset, seconds * best.tempo), rate)
    clip = Query(searcher.fingerprinter, 0.0, seconds, {}, samples, purpose_for(searcher.catalogue.layout))
    drawn = [candidate for candidate in candidates[:MOST_DRAWN] if candidate.track in numbers]
    fits = [(candidate, *_fits(searcher, clip, numbers[candidate.track], candidate)) for candidate in drawn]
    return Explanation(seconds, rate / 2, _spectrogram(samples, rate), stored, fits)


def to_json(why: Explanation) -> dict[str, Any]:
    """Gives the spectrograms as small pictures, and the similarities of the first candidate."""

    def data_url(spectrogram: np.ndarray) -> str:
        file, every = io.BytesIO(), 1 + spectrogram.shape[1] // 700
        imsave(file, spectrogram[:, ::every], vmin=0, vmax=1, cmap="magma", format="jpeg", origin="lower")
        return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()

    points = [point for _, *columns in why.fits[:1] for point in np.transpose(columns).round(3).tolist()]
    stored = None if why.stored is None else data_url(why.stored)
    return {"seconds": why.seconds, "heard": data_url(why.heard), "stored": stored, "similarity": points}


def _fits(searcher: Searcher, clip: Query, track: int, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """Gives times in the clip, and the similarity at each along a candidate's line, less that of unrelated audio."""
    warp, baseline, points = Warp(candidate.tempo, candidate.pitch), searcher.scale.baseline, dict[float, float]()
    for window in clip.windows(searcher.settings.window_seconds):
        if len((fingerprints := window.fingerprints(warp)).hops):
            scorer, position = searcher.scorer(fingerprints), candidate.offset + window.start * warp.tempo
            scores, _ = scorer.refined(np.array([first_place(track) + round(position / clip.model.hop_seconds)]))
            points |= dict(zip(window.time_of(scorer.hops, warp).round(3), scores.similarity[0], strict=True))
    times, similarities = np.array(sorted(points.items())).reshape(-1, 2).T
    return times, (similarities - baseline) / (1 - baseline)


def _spectrogram(samples: np.ndarray, rate: int) -> Float[np.ndarray, "bins frames"]:
    window_seconds, range_db, max_frames = 0.064, 60, 2000
    size = round(window_seconds * rate)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, size // 2), size)
    spectra = np.fft.rfft(frames[:: max(size // 8, len(frames) // max_frames)] * np.hanning(size))
    decibels = 20 * np.log10(np.abs(spectra).T + 1e-12)
    return np.clip(1 + (decibels - np.percentile(decibels, 99.9)) / range_db, 0, 1)
