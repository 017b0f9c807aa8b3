"""Why a clip matched: its spectrogram, the track's at that place, and their similarity along the alignment."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from afp_jax.audio import decode, streams
from afp_jax.audio.unwarp import Warp
from afp_jax.errors import AudioError
from afp_jax.matching.query import Query
from afp_jax.matching.request import purpose_for
from afp_jax.matching.searcher import Searcher
from afp_jax.plots.figures import Picture, name
from afp_jax.results import Candidate, Result
from afp_jax.store.places import first_place
from afp_jax.text import clock


def draw(searcher: Searcher, samples: np.ndarray, result: Result) -> Picture:
    """Draws a clip's `samples` beside the candidates of its `result`."""
    rate, figure = searcher.fingerprinter.rate, Picture((10, 7), layout="constrained")
    seconds = len(samples) / rate
    heard, stored, fit = figure.subplots(3, sharex=True)
    _spectrogram(heard, samples, rate, seconds)
    heard.set_title("The clip" if result.match else "The clip: no match", loc="left")
    if result.candidates:
        best = result.candidates[0]
        title = f"{name(best)} from {clock(best.offset)}, confidence {best.confidence:.2f}"
        stored.set_title(title, loc="left", parse_math=False)
        try:
            _spectrogram(stored, _excerpt(best, seconds * best.tempo, rate), rate, seconds)
        except AudioError:
            stored.text(0.5, 0.5, "The track's audio is not at hand", ha="center", transform=stored.transAxes)
    numbers = {track.track: number for number, track in enumerate(searcher.catalogue.tracks)}
    clip = Query(searcher.fingerprinter, 0.0, seconds, {}, samples, purpose_for(searcher.catalogue.layout))
    most_drawn = 3
    drawn = [candidate for candidate in result.candidates[:most_drawn] if candidate.track in numbers]
    for rank, candidate in enumerate(drawn, 1):
        fit.plot(
            *_fits(searcher, clip, numbers[candidate.track], candidate),
            ".-",
            alpha=1 / rank,
            label=f"{rank}. {name(candidate)}",
        )
    for text in fit.legend(fontsize=8).get_texts() if drawn else []:
        text.set_parse_math(False)
    fit.axhline(0, color="gray", linewidth=0.8)
    fit.set_title("Similarity along the alignment: 1 for the same audio, under 0 for unrelated audio", loc="left")
    fit.set(xlabel="seconds in the clip", xlim=(0, seconds), ylim=(-0.5, 1.05))
    return figure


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


def _excerpt(candidate: Candidate, seconds: float, rate: int) -> np.ndarray:
    """Silent where the track has not begun or has ended."""
    excerpt, at = np.zeros(round(seconds * rate), np.float32), -round(candidate.offset * rate)
    if not Path(candidate.track).is_absolute():
        raise AudioError(f"{candidate.track}: was added as an array")
    path, stream = streams.split(candidate.track)
    for chunk in decode.stream(Path(path), rate, lambda _: None, stream):
        part = chunk[max(0, -at) : max(0, len(excerpt) - at)]
        excerpt[max(0, at) :][: len(part)] = part
        if (at := at + len(chunk)) >= len(excerpt):
            break
    return excerpt


def _spectrogram(axes: Axes, samples: np.ndarray, rate: int, seconds: float) -> None:
    window_seconds, range_db = 0.064, 60
    size = round(window_seconds * rate)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, size // 2), size)
    max_frames = 2000
    spectra = np.fft.rfft(frames[:: max(size // 8, len(frames) // max_frames)] * np.hanning(size))
    decibels = 20 * np.log10(np.abs(spectra).T + 1e-12)
    top = np.percentile(decibels, 99.9)
    axes.imshow(
        decibels,
        "magma",
        vmin=top - range_db,
        vmax=top,
        origin="lower",
        aspect="auto",
        extent=(0, seconds, 0, rate / 2),
    )
    axes.set_ylabel("Hz")
