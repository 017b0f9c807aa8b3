"""Fits the confidence of a model that has none of its own, to the trials of many embeddings at once.

The embeddings range from the shipped ones to random weights and plain spectra. The table shows how each does under its
own fit, and under a default that was fitted without it and its like.
"""

import argparse
import dataclasses
import functools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

from afp_jax import load_model, register_method
from afp_jax.matching.calibration import MIN_CONFIDENCE, Calibration, probability
from afp_jax.methods import fingerprinter, from_function
from afp_jax.methods.base import Method, Params
from afp_jax.training import run
from afp_jax.training.calibration import calibrate
from afp_jax.training.calibration.trials import Trial, run_trials
from afp_jax.training.data import corpus
from afp_jax.training.setup import config
from benchmarks.common.tables import print_header, print_row

RATE = 8000
TRACK_SECONDS = slice(10, 50)  # Only this part of each track is indexed, which saves time.


def spectrogram(segments: np.ndarray, parts: int, bands: int, power: float) -> np.ndarray:
    """Averages a second's spectra into a grid, and takes this power of it, or with 0 its logarithm."""
    frames = np.lib.stride_tricks.sliding_window_view(segments, 512, axis=1)[:, ::256][:, :28]
    spectra = np.abs(np.fft.rfft(frames * np.hanning(512).astype(np.float32))[..., 1:]) ** 2
    grid = spectra.reshape(len(segments), parts, 28 // parts, bands, -1).mean(axis=(2, 4)).reshape(len(segments), -1)
    return grid**power if power else np.log(grid + 1e-4)


def embeddings(corpora: run.Corpora) -> Iterator[tuple[str, str, Method, Params]]:
    """Gives each embedding's family, its variant, its method and its weights."""
    grids = {"spectrum": (1, 256, 0), "patches": (7, 32, 0), "magnitudes": (1, 128, 0.5), "envelope": (1, 16, 0)}
    for name, (parts, bands, power) in grids.items():
        function = functools.partial(spectrogram, parts=parts, bands=bands, power=power)
        for variant, whiten in {"as it is": False, "whitened on tunes": True}.items():
            register_method(
                name, from_function(function, rate=RATE, segment_seconds=1, hop_seconds=0.25, whiten=whiten)
            )
            model = load_model(name)
            yield name, variant, model.method, model.params
        yield name, "whitened on the music", model.method, run.whitening(model.method, corpora)  # type: ignore[arg-type]
    for name in ("balanced-hash", "nafp", "landmarks", "ush", "dictionary"):
        model = load_model(name)
        yield name, "shipped", model.method, model.params
        if name == "balanced-hash":
            yield name, "random weights", model.method, model.method.init(jax.random.key(0))


def rates(calibration: Calibration, trials: Sequence[Trial]) -> tuple[float, float]:
    """Gives the percentage of the known clips that are accepted rightly, and of all clips that are accepted wrongly."""
    accepted = probability(np.array([calibration.log_odds(trial.evidence) for trial in trials])) >= MIN_CONFIDENCE
    known, right = np.array([(trial.known, trial.right) for trial in trials]).T
    return 100 * (accepted & right).sum() / known.sum(), 100 * (accepted & ~right).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("music", "noise", "rooms", "mics"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--clips", default="600", help="The trials of each embedding.")
    parser.add_argument("--output", type=Path, help="Writes the fit, as afp_jax/matching/default_calibration.json is.")
    flags = parser.parse_args()
    sizes = {"calibration.clips": flags.clips, "calibration.catalogue_hours": "1", "data.held_out_every": "2"}
    settings = config.load("landmarks", sizes)
    whole = corpus.load(corpus.Folders(flags.music, flags.noise, flags.rooms, flags.mics), settings.data, RATE, print)
    kept = slice(TRACK_SECONDS.start * RATE, TRACK_SECONDS.stop * RATE)
    trained, held_out = (dataclasses.replace(part, tracks=[track[kept] for track in part.tracks]) for part in whole)

    kinds: dict[str, dict[tuple[str, str], list[Trial]]] = {"vectors": {}, "keys": {}}
    for family, variant, method, params in embeddings((trained, held_out)):
        model = fingerprinter.build(method, params)
        trials = run_trials(model, trained, held_out, settings.calibration, seed=0)
        kinds["vectors" if model.scale else "keys"][family, variant] = list(trials)
    print_header("embedding", "own fit: accepted", "own fit: wrong", "default: accepted", "default: wrong")
    for groups in kinds.values():
        for (family, variant), own in groups.items():
            others = [trial for (name, _), group in groups.items() if name != family for trial in group]
            print_row(f"{family}, {variant}", *rates(calibrate.fit(own), own), *rates(calibrate.fit(others), own))
    if flags.output:
        pooled = {kind: [trial for group in groups.values() for trial in group] for kind, groups in kinds.items()}
        fits = {kind: dataclasses.asdict(calibrate.fit(trials)) for kind, trials in pooled.items()}
        flags.output.write_text(json.dumps(fits, indent=2) + "\n")


if __name__ == "__main__":
    main()
