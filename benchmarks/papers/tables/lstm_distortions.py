"""Prints Table 4 of Wijesena and others: how many queries vote for their own track under 14 distortions, in percent.

Each track of QUERIED gives one query of 200 fingerprints, two frames apart as in the paper. The catalogue is those
tracks and enough of OTHERS, at each model's own hop. A fingerprint votes for its nearest neighbour in Annoy's forest.
"""

import argparse
import dataclasses
import functools
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from afp_jax.audio.inputs import decode, files
from afp_jax.evaluation.clips.distort import warp
from afp_jax.lookup.annoy_forest import AnnoyForest
from afp_jax.matching import aligners
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.saved import SavedModel
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.records import Track
from afp_jax.store.places import track_of
from benchmarks.common.tables import print_header, print_row

RATE, FINGERPRINTS, HOP_FRAMES = 22_050, 200, 2
QUERY_SAMPLES = 512 * (128 + (FINGERPRINTS - 1) * HOP_FRAMES)
TEMPOS = (1.05, 0.95, 0.9)  # The paper's "speed" keeps the pitch, so here it is a tempo.
SOURCE_SAMPLES = round(QUERY_SAMPLES * max(TEMPOS)) + 1


def distortions(rng: np.random.Generator) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """The distortions of the paper's Table 1, by name."""

    def noisy(samples: np.ndarray, level: float) -> np.ndarray:
        return samples + level * samples.std() * rng.standard_normal(len(samples), np.float32)

    return {
        **{f"speed {tempo}": functools.partial(warp, rate=RATE, tempo=tempo) for tempo in TEMPOS},
        **{f"pitch {step:+}": functools.partial(warp, rate=RATE, semitones=step) for step in (-3, -2, -1, 1, 2, 3)},
        **{f"noise {level}": functools.partial(noisy, level=level) for level in (0.5, 0.4, 0.2, 0.1, 0.05)},
    }


def make_identifier(name: str, tracks: list[np.ndarray]) -> Callable[[np.ndarray], int]:
    """A function from a query to the number of the track with the most votes."""
    saved = SavedModel.find(name)
    model = load(saved, name)
    dense = load(dataclasses.replace(saved, settings={**saved.settings, "hop_frames": HOP_FRAMES}), name)
    layout = Layout("int8", model.dim, 0)
    with ThreadPoolExecutor(2) as pool:
        parts = list(pool.map(lambda track: layout.encode(model.stream([track], name)), tracks))
    catalogue = Catalogue(layout, [(Track("", 0), part.size) for part in parts], [Rows.join(parts)])
    forest = AnnoyForest(catalogue)

    def identify(query: np.ndarray) -> int:
        hits = forest(*dense(query)[1:], count=1)  # type: ignore[call-arg, misc]
        return int(track_of(aligners.vote(catalogue.places[hits.rows], hits.segments, hits.similarities)[0]))

    return identify


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("queried", type=Path, metavar="QUERIED", help="a folder of music that no model was trained on")
    parser.add_argument("others", type=Path, metavar="OTHERS", help="a folder of more music")
    parser.add_argument("models", nargs="+", help="methods or workdirs")
    parser.add_argument("--tracks", type=int, default=160)


def run(arguments: argparse.Namespace) -> None:
    queried, others = (list(files.find_audio([folder], print)) for folder in (arguments.queried, arguments.others))
    decoded = ((path in queried, decode.read(path, RATE, print)) for path in queried + others)
    chosen = list(itertools.islice((one for one in decoded if len(one[1]) > SOURCE_SAMPLES), arguments.tracks))
    rng, tracks = np.random.default_rng(0), [track for _, track in chosen]
    sources = [track[rng.integers(len(track) - SOURCE_SAMPLES) :][:SOURCE_SAMPLES] for asked, track in chosen if asked]
    print(f"{len(tracks)} tracks, {sum(map(len, tracks)) / RATE / 3600:.1f} h; {len(sources)} queries for a cell")
    identifiers, rates = [make_identifier(name, tracks) for name in arguments.models], []

    print_header("distortion", *(Path(name).name for name in arguments.models))
    for name, distort in distortions(rng).items():
        queries = [distort(source)[:QUERY_SAMPLES] for source in sources]
        with ThreadPoolExecutor(2) as pool:
            answers = np.array([list(pool.map(identify, queries)) for identify in identifiers])
        rates.append(100 * np.mean(answers == np.arange(len(queries)), axis=1))
        print_row(name, *rates[-1])
    print_row("average", *np.mean(rates, axis=0))
