"""`reindex` moves an index whole or not at all, and an index of weights that are no longer shipped stays usable."""

import contextlib
import dataclasses
import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

from afp_jax import Index, StoreError
from afp_jax.cli.main import main
from afp_jax.errors import OptionError
from afp_jax.index import ingest
from afp_jax.methods import saved
from afp_jax.methods.saved import SavedModel
from tests.sounds import RATE, cut, tune, write
from tests.store.test_crashes import before_each_write

OLD_MODEL = Path(__file__).parent / "data/format-1/index/model"
SHIPPED = SavedModel.find("balanced-hash")


@pytest.fixture
def songs(tmp_path):
    return [write(tmp_path / f"songs/{number}.wav", cut(tune(number), 0, 6)) for number in range(3)]


@pytest.fixture
def old(tmp_path, songs, monkeypatch):
    """An index of a tiny model, which stands for the default of an earlier release."""
    monkeypatch.setitem(saved.RETIRED, SavedModel.read(OLD_MODEL).digest, "balanced-hash")
    index = Index.create(tmp_path / "index", model=OLD_MODEL)
    index.add(songs)
    return index


def best(index, number):
    return Path(index.search(cut(tune(number), 1, 4), rate=RATE).candidates[0].track).name


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]


def test_with_no_option_it_moves_to_the_shipped_model_and_an_open_index_follows(old):
    reader, before = Index.open(old.path), old.tracks()
    assert (best(reader, 1), reader.info().newer_model) == ("1.wav", SHIPPED.digest)
    assert statuses(old.reindex()) == ["replaced"] * 3
    assert (best(reader, 1), reader.tracks(), reader.check()) == ("1.wav", before, [])
    assert (reader.info().model, reader.info().newer_model) == (SHIPPED.digest, None)
    assert sorted(os.listdir(old.path)) == ["catalogue.sqlite", "manifests", "model", "shards", "writer.lock"]
    assert len(os.listdir(old.path / "shards")) <= 3
    assert statuses(old.reindex()) == ["unchanged"] * 3


def test_a_writer_that_was_opened_before_stores_the_new_kind_of_fingerprint(old):
    writer = Index.open(old.path)
    writer.add_samples("first", cut(tune(3), 0, 6), rate=RATE)
    writer.remove("first")
    old.reindex(model="balanced-hash", storage="compact")
    writer.add_samples("second", cut(tune(4), 0, 6), rate=RATE)
    assert (best(Index.open(old.path), 4), old.check()) == ("second", [])


def test_what_is_not_named_stays(old):
    def settings():
        info = old.info()
        return info.method, info.storage, info.bundle, info.block

    digest = old.info().model
    old.reindex(bundle="sum", block=3)
    old.reindex(storage="float32")
    assert (old.info().model, settings()) == (digest, ("balanced-hash", "float32", "sum", 3))
    old.reindex(bundle="none")
    assert settings() == ("balanced-hash", "float32", None, 1)
    old.reindex(model="landmarks")
    assert (settings(), best(old, 2)) == (("landmarks", "keys", None, 1), "2.wav")
    old.reindex(model=OLD_MODEL)
    assert settings() == ("balanced-hash", "int8", None, 1)
    with pytest.raises(OptionError, match="storage must be"):
        old.reindex(storage="tape")


def test_tracks_that_cannot_be_read_again_are_named_and_nothing_is_lost(old, songs, capsys):
    old.add_samples("array", cut(tune(3), 0, 6), rate=RATE)
    songs[0].unlink()
    songs[1].write_text("no longer audio")
    before = old.info()
    assert main(["reindex", f"--index={old.path}"]) == 1
    said = capsys.readouterr().err
    assert all(part in said for part in [f"{songs[0]}: the file is gone", f"{songs[1]}: ", "array: ", "--drop_missing"])
    assert (old.info(), best(old, 0)) == (before, "0.wav")
    assert statuses(old.reindex(drop_missing=True)) == ["removed", "removed", "replaced", "removed"]
    assert [track.track for track in old.tracks()] == [str(songs[2])]


def test_a_track_is_not_lost_to_a_copy_of_it_or_to_a_model_that_needs_more_sound(tmp_path, songs):
    index = Index.create(tmp_path / "index", model="landmarks")
    index.add([*songs, shutil.copy(songs[0], tmp_path / "songs/copy.wav")])
    index.add(short := write(tmp_path / "songs/short.wav", cut(tune(5), 2, 0.8)))
    assert statuses(index.reindex(model=OLD_MODEL)) == [*["unchanged"] * 4, "failed"]
    songs[0].unlink()  # The first attempt has its fingerprints.
    index.remove([short, songs[1]])
    assert statuses(index.reindex(model=OLD_MODEL)) == ["replaced"] * 3
    assert [Path(track.track).name for track in index.tracks()] == ["0.wav", "2.wav", "copy.wav"]


def test_a_stopped_run_resumes_without_reading_the_finished_files(old, monkeypatch):
    store, read, names = ingest.store, ingest.read_file, []

    def store_and_stop(*arguments):
        store(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(ingest, "store", store_and_stop)
    with pytest.raises(KeyboardInterrupt):
        old.reindex(storage="float32")
    monkeypatch.setattr(ingest, "store", store)
    assert old.info().storage == "int8"
    monkeypatch.setattr(ingest, "read_file", lambda *given: names.append(given[2]) or read(*given))
    old.reindex(storage="float32")
    assert (len(names), old.info().storage, old.info().tracks) == (2, "float32", 3)


@pytest.mark.slow
def test_whichever_write_fails_the_index_is_whole_and_a_rerun_finishes(old, tmp_path):
    models = set()
    for failing in itertools.count():
        path, writes = shutil.copytree(old.path, tmp_path / f"copy-{failing}"), itertools.count()

        def fail_from_here_on(sql, writes=writes, failing=failing):
            if next(writes) >= failing:
                raise OSError(errno.ENOSPC, "No space left on device")

        with contextlib.suppress(StoreError, OSError), before_each_write(fail_from_here_on):
            Index.open(path).reindex(model="balanced-hash")
        index = Index.open(path)
        assert (index.check(), index.tracks(), best(index, 1)) == ([], old.tracks(), "1.wav")
        models.add(index.info().model)
        index.reindex(model="balanced-hash")
        assert (SavedModel.find(path).digest, index.check(), (path / "reindex").exists()) == (SHIPPED.digest, [], False)
        if next(writes) <= failing:
            break
    assert models == {old.info().model, SHIPPED.digest}


def test_a_new_calibration_of_the_same_weights_needs_no_files(tmp_path, songs):
    shipped = SavedModel.find("landmarks")
    doubtful = {"weights": {"bias": -9.0, "lead": 0.0}, "lag_seconds": {}}
    dataclasses.replace(shipped, calibration=doubtful).write(tmp_path / "model")
    index = Index.create(tmp_path / "index", model=tmp_path / "model")
    index.add(songs)
    shutil.rmtree(tmp_path / "songs")
    assert (index.search(cut(tune(1), 1, 4), rate=RATE).match, index.info().newer_model) == (None, shipped.digest)
    assert statuses(index.reindex()) == ["unchanged"] * 3
    assert index.search(cut(tune(1), 1, 4), rate=RATE).match
    assert index.info().newer_model is None


def test_the_name_of_a_method_still_adds_to_an_index_of_its_earlier_weights(old, tmp_path, capsys):
    song, digest = write(tmp_path / "new.wav", cut(tune(4), 0, 6)), old.info().model
    assert main(["index", f"--index={old.path}", "--model=balanced-hash", str(song)]) == 0
    assert (old.info().tracks, old.info().model) == (4, digest)
    assert main(["index", f"--index={old.path}", "--model=nafp", str(song)]) == 1
    assert "afp reindex" in capsys.readouterr().err


def test_info_and_a_refused_merge_point_to_reindex(old, shared_index, capsys):
    for index, is_older in ((old, True), (shared_index, False)):
        main(["info", f"--index={index.path}"])
        assert ("afp reindex" in capsys.readouterr().out) == is_older
        main(["info", f"--index={index.path}", "--format=jsonl"])
        assert bool(json.loads(capsys.readouterr().out)["newer_model"]) == is_older
    with pytest.raises(StoreError, match="afp reindex"):
        old.merge(shared_index)


def test_a_model_of_ones_own_has_no_successor(tmp_path):
    index = Index.create(tmp_path / "index", model=OLD_MODEL)
    assert (index.info().newer_model, index.reindex(), index.info().model) == (
        None,
        [],
        SavedModel.read(OLD_MODEL).digest,
    )
