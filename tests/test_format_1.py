"""Indexes, models and a run of format 1 must open, and give these answers, in every release. Never make them anew.

They hold synthetic audio only: tiny models trained on tunes, and indexes of three tunes. That of `nafp` is bundled.
`sorted` and `compact` hold made-up fingerprints in those two kinds of shard.
"""

import json
import shutil
from pathlib import Path

import pytest

from afp_jax import Index
from afp_jax.cli.main import main
from tests.store import stores

DATA = Path(__file__).parent / "data/format-1"
RECORDED = json.loads((DATA / "answers.json").read_text())
OF_METHODS = json.loads((DATA / "methods.json").read_text())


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
    if recorded["matches"]:  # Where a stranger fits least badly is chance.
        assert best.offset == pytest.approx(recorded["offset_score_confidence"][0], abs=0.02)
    assert stores.files(index.path) == stores.files(DATA / "index")


def test_the_model_makes_a_new_index_that_merges_with_the_old(tmp_path, index):
    new = Index.create(tmp_path / "new", model=DATA / "index/model")
    new.add(DATA / "clips/stranger.flac")
    index.merge(new)
    assert index.search(DATA / "clips/stranger.flac").match.track.endswith("stranger.flac")


@pytest.mark.parametrize("method", OF_METHODS)
def test_an_index_of_each_other_method_is_whole_and_gives_its_recorded_answer(method):
    index, recorded = Index.open(DATA / method), OF_METHODS[method]
    best = index.search(DATA / "clips/long.flac").candidates[0]
    assert (index.info().method, index.check(), best.track) == (method, [], recorded["track"])
    assert best.offset == pytest.approx(recorded["offset_score_confidence"][0], abs=0.02)


@pytest.mark.parametrize("name", ["sorted", "compact"])
def test_a_sorted_and_a_compact_shard_hold_their_fingerprints(name):
    assert stores.contents(DATA / name) == {"a": 40, "b": 25}


@pytest.mark.slow
def test_a_run_resumes_from_its_checkpoint_to_the_loss_that_it_had_reached(tmp_path, music, capsys):
    def last_loss(run):
        return json.loads((run / "metrics.jsonl").read_text().splitlines()[-1])["loss"]

    run, config = shutil.copytree(DATA / "run", tmp_path / "run"), tmp_path / "config.py"
    settings = json.loads((run / "config.json").read_text())
    settings["model"]["hidden"] = tuple(settings["model"]["hidden"])
    config.write_text(f"from ml_collections import ConfigDict\nget_config = lambda: ConfigDict({settings})")
    assert main(["train", f"--config={config}", f"--music={music}", f"--workdir={run}"]) == 0
    assert "Resuming from step 2 of 4" in capsys.readouterr().err
    assert last_loss(run) == pytest.approx(last_loss(DATA / "run"), rel=0.05)
