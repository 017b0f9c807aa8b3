"""Prints the grid of Saravanou and others (their Figures 2 to 5): how many clips rank their song first, in percent.

Clips start at any sample, and are clean or in white noise. A cell has a rate for each of --snr.
A MODEL is a method or a workdir; MODEL:overall or MODEL:frame sets a dictionary's rule for picking atoms.
"""

import argparse
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from afp_jax.audio.inputs import decode, files
from afp_jax.matching.aligners import Jaccard
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.request import KEY_ALIGNERS
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprinter import KeyFingerprinter, load
from afp_jax.methods.fingerprints import Keys, Purpose
from afp_jax.methods.saved import SavedModel
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import KEYS, Layout, Rows
from afp_jax.store.files.records import Track
from benchmarks.common.tables import print_header, print_row

RATE = 8000
MIN_SONG_SECONDS = 35
MIN_RMS = 10 ** (-45 / 20)


def load_model(name: str) -> KeyFingerprinter:
    stem, _, picking = name.rpartition(":")
    model = SavedModel.find(stem if picking in ("frame", "overall") else name)
    if picking in ("frame", "overall"):
        model = dataclasses.replace(model, settings={**model.settings, "picking": picking})
    fingerprinter = load(model, name)
    if not isinstance(fingerprinter, KeyFingerprinter) or fingerprinter.rate != RATE:
        raise SystemExit(f"{name}: not a key method at {RATE} Hz")
    return fingerprinter


def cut(songs: Sequence[np.ndarray], seconds: int, snr_db: float) -> Iterator[tuple[int, np.ndarray]]:
    """Endless audible clips of each song in turn: the same ones for every model."""
    rng = np.random.default_rng([len(songs), seconds, int(min(snr_db, 999))])
    for number in itertools.cycle(rng.permutation(len(songs))):
        clip = songs[number][rng.integers(len(songs[number]) - seconds * RATE) :][: seconds * RATE]
        if clip.std() > MIN_RMS:
            yield number, clip + clip.std() * 10 ** (-snr_db / 20) * rng.standard_normal(len(clip), np.float32)


def make_rankers(model: KeyFingerprinter, layout: Layout, songs: Sequence[Rows]) -> dict[str, Callable[[Keys], int]]:
    """Makes a function for each aligner, from a clip's keys to the number of the first song."""
    catalogue = Catalogue(layout, [(Track("", 0), song.size) for song in songs], [Rows.join(songs)])
    search = Searcher(catalogue, model, Calibration.blank())
    jaccard = Jaccard(catalogue)
    return {
        "vote": lambda keys: next((finding.track for finding in search(keys, 1)), -1),
        "jaccard": lambda keys: int(jaccard(keys.keys).argmax()),
    }


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="+", metavar="MODEL")
    parser.add_argument("--music", type=Path, nargs="+", required=True, help="the songs are the first of these")
    parser.add_argument("--songs", type=int, nargs="+", default=[12, 70])
    parser.add_argument("--seconds", type=int, nargs="+", default=[5, 10, 20, 30])
    parser.add_argument("--snr", type=float, nargs="+", default=[np.inf, 20, 15, 10], help="in dB; inf is clean")
    parser.add_argument("--clips", type=int, default=12, help="for a cell")
    parser.add_argument("--aligners", nargs="+", choices=KEY_ALIGNERS, default=["jaccard", "vote"])


def run(arguments: argparse.Namespace) -> None:
    tracks = (decode.read(path, RATE, print) for path in files.find_audio(arguments.music, print))
    usable = (track for track in tracks if len(track) >= MIN_SONG_SECONDS * RATE and track.std() > MIN_RMS)
    songs = list(itertools.islice(usable, max(arguments.songs)))
    if len(songs) < max(arguments.songs):
        arguments.error(f"the music holds only {len(songs)} songs of {MIN_SONG_SECONDS} s or more")

    print_header("model", "ranking", "songs", *(f"{seconds} s" for seconds in arguments.seconds))
    for name in arguments.models:
        model = load_model(name)
        layout = Layout(KEYS, 0, model.bits)
        parts = [layout.encode(model.stream([song], name)) for song in songs]
        for count in arguments.songs:
            rankers = make_rankers(model, layout, parts[:count])
            hits = np.zeros((len(arguments.aligners), len(arguments.seconds), len(arguments.snr)))
            for (i, seconds), (j, snr_db) in itertools.product(enumerate(arguments.seconds), enumerate(arguments.snr)):
                for number, clip in itertools.islice(cut(songs[:count], seconds, snr_db), arguments.clips):
                    keys = model(clip, purpose=Purpose.CLIP)
                    hits[:, i, j] += [rankers[aligner](keys) == number for aligner in arguments.aligners]
            for aligner, row in zip(arguments.aligners, 100 * hits / arguments.clips, strict=True):
                print_row(
                    Path(name).name, aligner, count, *(" / ".join(f"{rate:.0f}" for rate in cell) for cell in row)
                )
