"""Fits the confidence: searches degraded held-out clips in catalogues of many sizes, half of them as strangers."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from ml_collections import ConfigDict

from afp_jax.audio import acoustics
from afp_jax.errors import TrainingError
from afp_jax.lookup.hash_table import HashTable
from afp_jax.matching.confidence import SAME_AUDIO, Calibration, Evidence
from afp_jax.matching.search import Searcher
from afp_jax.methods.fingerprinter import Fingerprinter
from afp_jax.methods.fingerprints import Fingerprints
from afp_jax.store.catalogue import TRACK_SHIFT, Catalogue
from afp_jax.store.layout import Layout, Rows
from afp_jax.store.records import Track
from afp_jax.training.corpus import Corpus

CLIPS_PER_CATALOGUE = 40
CLIP_SECONDS = (1, 1, 1.5, 2, 2, 3, 5, 7, 10, 15)
MIN_TRACK_SECONDS = 3
RIDGE = 0.02  # Keeps the weights finite when a small run's clips can be told apart perfectly.


class Trial(NamedTuple):
    evidence: Evidence
    known: bool  # Whether the clip's track was in the catalogue.
    right: bool
    early_seconds: float  # How much too early the offset was.


def calibrate(
    fingerprinter: Fingerprinter, trained: Corpus, held_out: Corpus, config: ConfigDict, seed: int
) -> dict[str, Any]:
    return dataclasses.asdict(fit(list(run_trials(fingerprinter, trained, held_out, config, seed))))


def fit(trials: Sequence[Trial]) -> Calibration:
    if not trials:
        raise TrainingError("the held-out tracks hold too little sound to calibrate the confidence")
    names = list(trials[0].evidence.terms())
    terms = np.array([list(trial.evidence.terms().values()) for trial in trials])
    right, early = np.array([trial.right for trial in trials]), np.array([trial.early_seconds for trial in trials])
    ridge = RIDGE * np.eye(len(names))
    weights = np.zeros(len(names))
    for _ in range(40):  # Logistic regression by Newton's method, damped.
        chance = (1 + np.tanh(terms @ weights / 2)) / 2
        hessian = (terms.T * (chance * (1 - chance))) @ terms + ridge
        weights += 0.7 * np.linalg.solve(hessian, terms.T @ (right - chance) - ridge @ weights)
    # A clean clip scores 1 and is on time. The lower the score, the more of it is a room's late echoes.
    near = right & (np.abs(early) < 0.15)
    loss = 1 - terms[near, names.index("score")]
    slope = float(loss @ early[near] / (loss @ loss + 1))
    return Calibration(dict(zip(names, weights.tolist(), strict=True)), {"bias": slope, "score": -slope})


def run_trials(
    fingerprinter: Fingerprinter, trained: Corpus, held_out: Corpus, config: ConfigDict, seed: int
) -> Iterator[Trial]:
    rng, rate = np.random.default_rng(seed), fingerprinter.rate
    layout = Layout("int8", fingerprinter.dim, fingerprinter.bits)

    def stored(samples: np.ndarray) -> Rows:
        return layout.encode(fingerprinter(samples / np.float32(32768)))

    tracks = [track for track in held_out.tracks if len(track) >= MIN_TRACK_SECONDS * rate]
    tracks += [] if len(tracks) >= 8 else held_out.music.sounds[len(held_out.tracks) :]  # Synthetic ones make up.
    targets = [stored(track) for track in tracks]
    others = [track for track in trained.tracks if len(track) >= MIN_TRACK_SECONDS * rate]
    within = np.cumsum([len(track) for track in others]) <= config.catalogue_hours * 3600 * rate
    distractors = [stored(track) for track, wanted in zip(others, within, strict=True) if wanted]

    for _ in range(math.ceil(config.clips / CLIPS_PER_CATALOGUE)):
        # The root favours large catalogues, which most users have, and leaves some of one or two tracks.
        size = int((len(tracks) // 2 + len(distractors) + 1) ** math.sqrt(rng.random()))
        known, strangers = np.split(rng.permutation(len(tracks)), [min(size, len(tracks) // 2)])
        parts = [targets[i] for i in known] + [
            distractors[i] for i in rng.permutation(len(distractors))[: size - len(known)]
        ]
        catalogue = Catalogue(layout, [(Track("", 0), part.size) for part in parts], [Rows.join(parts)])
        search = Searcher(catalogue, HashTable(catalogue), Calibration({}, {}))
        for number in range(CLIPS_PER_CATALOGUE if len(catalogue) else 0):
            is_known = number % 2 == 0
            position = rng.integers(len(known if is_known else strangers))
            start, clean, degraded = _clip(rng, tracks[(known if is_known else strangers)[position]], held_out, rate)
            if not is_known and rng.random() < 0.1:
                clean = degraded = _noise(rng, len(clean), held_out)
            for finding in search(fingerprinter(degraded), top=1):
                right = bool(is_known and finding.track == position)
                place = (finding.track << TRACK_SHIFT) + round(finding.offset_hops)
                if right or not _holds(catalogue, place, fingerprinter(clean)):
                    early = start / rate - finding.offset_hops * fingerprinter.hop_seconds
                    yield Trial(finding.evidence, is_known, right, early)


def _holds(catalogue: Catalogue, start: int, clean: Fingerprints) -> bool:
    """Whether another track has the clip's very audio there. Such an answer is neither right nor wrong."""
    similarities = np.vecdot(catalogue.vectors_at(start + clean.hops), clean.vectors)
    return bool(similarities.sum() > (1 + SAME_AUDIO) / 2 * len(similarities))


def _clip(rng: np.random.Generator, track: np.ndarray, corpus: Corpus, rate: int) -> tuple[int, np.ndarray, np.ndarray]:
    """A start, the audio from there, and the same as it is, in noise, or recorded in a noisy room."""
    length = min(round(rng.choice(CLIP_SECONDS) * rate), len(track) - rate)
    start = int(rng.integers(rate, len(track) - length + 1))
    music = track[start - rate : start + length] / np.float32(32768)
    kind = rng.choice(["clean", "noise", "room"], p=[0.25, 0.25, 0.5])
    if kind == "clean":
        return start, music[rate:], music[rate:]
    responses = [bank.draw(rng, 1)[0] / 32768 for bank in (corpus.rooms, corpus.mics) if kind == "room"]
    recorded = acoustics.record(rng, music, _noise(rng, len(music), corpus), rng.uniform(-6, 12), *responses)
    return start, music[rate:], recorded[rate:]


def _noise(rng: np.random.Generator, length: int, corpus: Corpus) -> np.ndarray:
    (noise,) = corpus.noise.draw(rng, 1)
    return np.take(noise, rng.integers(len(noise)) + np.arange(length), mode="wrap") / np.float32(32768)
