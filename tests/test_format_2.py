"""Indexes of format 2 must open, and give these answers, in every release. Never make them anew.

`tiny` holds two synthetic clips of format 1 as tracks. `deep` holds made-up fingerprints in a sorted shard that has a
prefix, an extra bit, and the rows of a removed track.
"""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from afp_jax import Index
from afp_jax.lookup.hash_table import HashTable
from afp_jax.store import writer
from afp_jax.store.files import shards
from afp_jax.store.files.database import FORMAT
from afp_jax.store.folder import Folder
from afp_jax.store.maintenance import compaction
from afp_jax.store.snapshot import Snapshot
from tests.store import stores

DATA, EARLIER = (Path(__file__).parent / f"data/format-{number}" for number in (2, 1))
RECORDED = json.loads((DATA / "answers.json").read_text())


def test_a_tiny_index_is_whole_and_gives_its_recorded_answer():
    index, (samples, rate) = Index.open(DATA / "tiny"), soundfile.read(EARLIER / "clips/long.flac")
    best = index.search(samples[round(RECORDED["start"] * rate) :], rate=rate).candidates[0]
    assert (index.info().format, index.check(), best.track) == (2, [], RECORDED["track"])
    assert best.offset == pytest.approx(RECORDED["offset_score_confidence"][0], abs=0.02)


@pytest.mark.parametrize("path", [DATA / "deep", EARLIER / "sorted"], ids=["deep", "format 1"])
def test_a_scan_finds_each_row_of_a_sorted_shard_in_its_first_bucket(path):
    assert (stores.contents(path), Index.open(path).check()) == ({"a": 40, "b": 25}, [])
    catalogue = Snapshot.take(Folder(path)).catalogue()
    for track in range(2):
        _, vectors, corners = catalogue.fingerprints_of(track)
        vectors[:, 0] += np.where(vectors[:, 0] > 0, 0, -1e-3)
        hits = HashTable(catalogue, probes=len(vectors))(vectors, corners, 1)
        np.testing.assert_allclose(catalogue.vectors(hits.rows), vectors, atol=2e-3)


def test_an_index_of_format_1_migrates_with_its_first_change_and_joins_its_sorted_shards(tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "COMPACTION", dataclasses.replace(compaction.COMPACTION, full_rows=16))
    monkeypatch.setattr(shards, "SORTED_ROWS", 50)
    index = Index.open(shutil.copytree(EARLIER / "sorted", tmp_path / "index"))
    with writer.writing(Folder(index.path)):
        assert index.info().format == 1
    with writer.writing(Folder(index.path)) as changes:
        changes.put(stores.entry("c", 60))
    assert (index.info().format, index.check(), len(list(index.path.glob("shards/*")))) == (FORMAT, [], 1)
    assert stores.contents(index.path) == {"a": 40, "b": 25, "c": 60}


def test_an_index_of_format_1_answers_the_same_after_it_has_migrated(tmp_path):
    index, clip = Index.open(shutil.copytree(EARLIER / "index", tmp_path / "index")), EARLIER / "clips/room.flac"
    before = index.search(clip)
    index.add(EARLIER / "clips/stranger.flac")
    index.remove(EARLIER / "clips/stranger.flac")
    assert (index.info().format, index.search(clip)) == (FORMAT, before)
