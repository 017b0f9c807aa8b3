"""Each remedy that a message of damage names is run here."""

import errno
import os
import shutil
import sqlite3
import stat
import threading

import pytest

from afp_jax import Index, ModelError, StoreError
from afp_jax.machine import durable
from afp_jax.store.files import shards
from afp_jax.store.folder import Folder
from afp_jax.store.maintenance import compaction
from afp_jax.store.writer import writing
from tests.sounds import RATE, add, cut, tune
from tests.store import stores


def put(path, **sizes):
    for name, size in sizes.items():
        with writing(Folder(path)) as writer:
            writer.put(stores.entry(name, size))


def found(path, number):
    return Index.open(path).search(cut(tune(number), 3, 3), rate=RATE).match.track[-5:]


@pytest.mark.parametrize(
    "harm", [os.remove, lambda path: path.write_bytes(b"junk" * 999), lambda path: os.truncate(path, 0)]
)
def test_a_lost_database_is_rebuilt_with_its_names_and_fields(index, afp, music, harm):
    index.set_fields({"1.wav": {"kind": "advert"}})
    index.remove(music / "2.wav")
    tracks, flag = index.tracks(), f"--index={index.path}"
    harm(index.path / "catalogue.sqlite")
    for command in (["list"], ["index", music]):
        assert "`afp repair` rebuilds it" in afp(command[0], flag, *command[1:])[2]
    assert afp("repair", flag)[:2] == (0, "5 recovered. The index holds 5 tracks, 100.0 s.\n")
    assert (index.tracks(), index.check(), found(index.path, 1)) == (tracks, [], "1.wav")


def test_an_older_database_costs_no_shard_and_the_repair_brings_back_what_it_did_not_know(tmp_path, caplog):
    put(path := stores.create(tmp_path / "index").path, a=5, b=5)
    older = (path / "catalogue.sqlite").read_bytes()
    put(path, c=5, d=5, e=40)  # The first four are joined into one shard.
    (path / "catalogue.sqlite").write_bytes(older)
    put(path, f=300)
    assert "`afp repair` takes in its tracks" in caplog.text
    with pytest.raises(StoreError, match="`afp repair` finds those that other shards hold"):
        stores.contents(path)
    assert [one.status for one in Index.repair(path)] == ["recovered"] * 5 + ["unchanged"]
    assert stores.contents(path) == dict(a=5, b=5, c=5, d=5, e=40, f=300)


def test_a_database_from_before_a_reindex_is_rebuilt_for_the_new_storage(index):
    older = (index.path / "catalogue.sqlite").read_bytes()
    index.reindex(storage="int8")
    (index.path / "catalogue.sqlite").write_bytes(older)
    add(index, array=tune(9))
    Index.repair(index.path)
    assert (index.info().storage, found(index.path, 1)) == ("int8", "1.wav")


def test_a_damaged_record_is_mended_and_a_lost_shard_is_named(tmp_path):
    put(path := stores.create(tmp_path / "index").path, a=5, b=300)
    with sqlite3.connect(path / "catalogue.sqlite") as connection:
        connection.execute("UPDATE tracks SET seconds = 9 WHERE rows = 5")
    connection.close()
    with pytest.raises(StoreError, match="`afp repair` mends it"):
        stores.contents(path)
    max(path.glob("shards/*"), key=os.path.getsize).unlink()
    assert [(one.track, one.status) for one in Index.repair(path)] == [("a", "recovered"), ("b", "failed")]
    Index.open(path).remove("b")
    assert stores.contents(path) == {"a": 5}


def test_a_shipped_model_is_put_back_and_another_is_asked_for(index, tmp_path):
    shutil.rmtree(index.path / "model")
    with pytest.raises(ModelError, match="`afp repair` puts the model back"):
        found(index.path, 1)
    Index.repair(index.path)
    assert found(index.path, 1) == "1.wav"
    put(path := stores.create(tmp_path / "own").path, a=5)
    spare = (path / "model").rename(tmp_path / "spare")
    with pytest.raises(ModelError, match=r"`afp repair --model` takes it"):
        Index.repair(path)
    with pytest.raises(ModelError, match="was made with the model"):
        Index.repair(path, model="nafp")
    assert ([one.status for one in Index.repair(path, model=spare)], Index.open(path).check()) == (["unchanged"], [])


def test_an_index_without_its_model_can_move_to_another(index):
    shutil.rmtree(index.path / "model")
    index.reindex(model="landmarks")
    assert found(index.path, 1) == "1.wav"


def test_a_folder_that_is_no_index_is_not_repaired(tmp_path):
    (tmp_path / "song.mp3").write_text("mine")
    with pytest.raises(StoreError, match="not an afp-jax index"):
        Index.repair(tmp_path)
    assert os.listdir(tmp_path) == ["song.mp3"]


def test_a_backup_beside_a_writer_is_one_committed_state(tmp_path):
    path, stop = stores.create(tmp_path / "index").path, threading.Event()

    def write():
        with writing(Folder(path)) as writer:
            while not stop.is_set():
                size = len(Index.open(path).tracks()) + 1
                writer.put(stores.entry(str(size), 9))
                writer.commit()

    (thread := threading.Thread(target=write)).start()
    try:
        copies = [stores.contents(Index.open(path).backup(tmp_path / str(number)).path) for number in range(8)]
    finally:
        stop.set()
        thread.join()
    assert all(copy == {str(size + 1): 9 for size in range(len(copy))} for copy in copies)
    assert len(copies[-1]) > len(copies[0])


def test_a_damaged_index_gets_no_backup_and_a_good_backup_takes_its_place(index, afp, tmp_path):
    assert afp("backup", f"--index={index.path}", tmp_path / "good")[0] == 0
    shard = next(index.path.glob("shards/*"))
    shard.write_bytes(shard.read_bytes()[:-9] + bytes(9))
    for folder, cause in [("good", "an index is there already"), ("bad", "damaged, so no backup is made")]:
        assert cause in afp("backup", f"--index={index.path}", tmp_path / folder)[2]
    with pytest.raises(StoreError, match="not an afp-jax index"):
        Index.open(tmp_path / "bad")
    shutil.rmtree(index.path)
    assert (found((tmp_path / "good").rename(index.path), 1), index.check()) == ("1.wav", [])


def test_a_removal_on_a_full_disk_says_that_it_is_done(tmp_path, monkeypatch, caplog):
    with writing(stores.create(path := tmp_path / "index")) as writer:
        for name in "ab":
            writer.put(stores.entry(name, 5))

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(durable, "write", full)
        assert [one.status for one in Index.open(path).remove("a")] == ["removed"]
    assert (stores.contents(path), "No space left on device; what was committed stands" in caplog.text) == (
        {"b": 5},
        True,
    )
    put(path, c=300)
    assert stores.shard_bytes(path) == 305 * stores.LAYOUT.row_bytes


@stores.posix_only
def test_a_shard_that_is_cut_under_an_open_index_gives_an_error(index):
    plays = index.monitor(tune(1), rate=RATE)
    assert index.search(cut(tune(1), 3, 3), rate=RATE).match
    os.truncate(next(index.path.glob("shards/*")), 100)
    for use in (lambda: index.search(cut(tune(5), 3, 3), rate=RATE), lambda: list(plays)):
        with pytest.raises(StoreError, match="the shard has been cut"):
            use()


@stores.posix_only
def test_an_open_index_holds_no_file_open_however_many_shards_it_has(tmp_path, monkeypatch):
    import resource

    monkeypatch.setattr(compaction, "next_group", lambda *_: [])
    put(path := stores.create(tmp_path / "index").path, **(sizes := {str(number): 3 for number in range(40)}))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 10, limits[1]))
    try:
        assert (stores.contents(path), Index.open(path).check()) == (sizes, [])
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("number", [errno.EMFILE, errno.ENOMEM, errno.EACCES])
def test_a_limit_of_the_system_is_never_called_damage(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    put(path := stores.create(tmp_path / "index").path, a=5)
    monkeypatch.setattr(shards, "map_file", refuse)
    for use in (Index.open(path).check, lambda: Index.repair(path)):
        with pytest.raises(StoreError, match=f"cannot read the shard: {os.strerror(number)}$"):
            use()


def test_an_index_can_be_made_on_a_share_that_cannot_sync_a_folder(tmp_path, monkeypatch):
    def sync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", sync)
    put(path := stores.create(tmp_path / "index").path, a=5)
    assert stores.contents(path) == {"a": 5}
