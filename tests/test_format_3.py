"""Indexes of format 3 must open, and give these answers, in every release. Never make them anew.

Each holds two synthetic clips of format 1 as tracks, under a small, untrained model of 256 elements.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from afp_jax import Index, load_model
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot

DATA, EARLIER = (Path(__file__).parent / f"data/format-{number}" for number in (3, 1))
RECORDED = json.loads((DATA / "answers.json").read_text())


@pytest.mark.parametrize("storage", ["int4", "compact"])
def test_an_index_is_whole_and_gives_its_recorded_answer(storage):
    index, (samples, rate) = Index.open(DATA / storage), soundfile.read(EARLIER / "clips/long.flac")
    best = index.search(samples[round(RECORDED["start"] * rate) :], rate=rate).candidates[0]
    assert (index.info().format, index.info().storage, index.check()) == (3, storage, [])
    assert (best.track, best.offset) == (RECORDED["track"], pytest.approx(RECORDED["start"], abs=0.03))


@pytest.mark.parametrize("storage", ["int4", "compact"])
def test_the_model_still_makes_the_vectors_that_are_stored(storage):
    catalogue = Snapshot.take(Folder(DATA / storage)).catalogue()
    made = load_model(DATA / storage).fingerprint(EARLIER / "clips/long.flac").vectors
    stored = catalogue.fingerprints_of([track.track for track in catalogue.tracks].index("long")).vectors
    assert np.vecdot(stored, made).mean() == pytest.approx(RECORDED[storage], abs=0.002)
