"""An index and a model of format 1 must open, and give these answers, in every release. Never make them anew.

They hold synthetic audio only: a tiny model trained on tunes, and an index of three tunes.
"""

import json
import shutil
from pathlib import Path

import pytest

from afp_jax import Index
from tests.store import stores

DATA = Path(__file__).parent / "data/format-1"
RECORDED = json.loads((DATA / "answers.json").read_text())


@pytest.fixture
def index(tmp_path):
    return Index.open(shutil.copytree(DATA / "index", tmp_path / "index"))


def test_the_index_lists_its_tracks_and_is_whole(index):
    assert [[track.track, track.seconds] for track in index.tracks()] == RECORDED["tracks"]
    assert index.check() == []


@pytest.mark.parametrize("clip", RECORDED["answers"])
def test_the_index_gives_its_recorded_answers_and_is_not_changed_by_it(index, clip):
    result, recorded = index.search(DATA / "clips" / clip), RECORDED["answers"][clip]
    best = result.candidates[0]
    assert (result.match is not None, best.track) == (recorded["matches"], recorded["track"])
    assert [best.offset, best.score, best.confidence] == pytest.approx(recorded["offset_score_confidence"], abs=0.02)
    assert stores.files(index.path) == stores.files(DATA / "index")


def test_the_model_makes_a_new_index_that_merges_with_the_old(tmp_path, index):
    new = Index.create(tmp_path / "new", model=DATA / "index/model")
    new.add(DATA / "clips/stranger.flac")
    index.merge(new)
    assert index.search(DATA / "clips/stranger.flac").match.track.endswith("stranger.flac")
