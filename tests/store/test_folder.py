import contextlib
import os
import re
import shutil
import sqlite3
import tempfile
from pathlib import Path

import numpy as np
import pytest

from afp_jax import AfpError, Index, StoreError
from afp_jax.store import folder as folder_module
from afp_jax.store.folder import Folder
from afp_jax.store.maintenance.compaction import COMPACTION
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing
from tests.sounds import mutate
from tests.store import stores

SIZES = {"a": 10, "b": 20, "c": 300}


@pytest.fixture
def path():
    """Tracks a and b in one shard and c in another, in a place that every user can reach."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.chmod(scratch, 0o755)
        with writing(stores.create(Path(scratch, "index"))) as writer:
            for name, size in SIZES.items():
                writer.put(stores.entry(name, size))
                if name == "b":
                    writer.commit()
        yield Path(scratch, "index")


def shards(path):
    return sorted(path.glob("shards/*"), key=lambda shard: shard.stat().st_size)


def run_sql(path, statement):
    with contextlib.closing(sqlite3.connect(path / "catalogue.sqlite", isolation_level=None)) as connection:
        connection.execute(statement)


@contextlib.contextmanager
def read_only(path):
    for each in [path, *path.rglob("*")]:
        each.chmod(0o555 if each.is_dir() else 0o444)
    is_root = os.geteuid() == 0  # Root writes anywhere.
    if is_root:
        os.setresuid(65534, 65534, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


@stores.posix_only
def test_a_read_only_index_can_be_read_and_refuses_a_change(path):
    assert stores.contents(path) == SIZES
    with read_only(path):
        assert stores.contents(path) == SIZES
        assert Index.open(path).check() == []
        with pytest.raises(StoreError, match="cannot write the index: Permission denied"):
            Index.open(path).remove("a")


@stores.posix_only
def test_a_read_only_copy_taken_in_the_middle_of_a_commit_has_the_old_state(path):
    with contextlib.closing(sqlite3.connect(path / "catalogue.sqlite")) as connection:
        connection.execute("PRAGMA cache_size = 1")  # Spills the change into the file before it is committed.
        connection.execute("UPDATE tracks SET title = zeroblob(1000000)")
        copy = shutil.copytree(path, path.with_name("copy"))
    assert (copy / "catalogue.sqlite").stat().st_size > 1e6
    with read_only(copy):
        assert stores.contents(copy) == SIZES


def test_a_second_writer_is_told(path, monkeypatch):
    monkeypatch.setattr(folder_module, "LOCK_SECONDS", 0.05)
    with writing(Folder(path)), pytest.raises(StoreError, match="another writer"):
        Index.open(path).remove("a")
    assert Index.open(path).remove("a")[0].status == "removed"


def test_a_snapshot_outlives_the_removal_of_its_shards(path):
    catalogue = Snapshot.take(Folder(path)).catalogue()
    before = catalogue.vectors(np.arange(330))
    Index.open(path).remove(list(SIZES))
    assert not shards(path) or os.name == "nt"  # Windows keeps a mapped file, until a later change.
    np.testing.assert_array_equal(catalogue.vectors(np.arange(330)), before)
    del catalogue
    Index.open(path).remove([])
    assert not shards(path)


def test_adding_tracks_one_by_one_leaves_a_large_shard_alone_and_makes_few_files(path):
    with writing(Folder(path)) as writer:
        writer.put(stores.entry("large", COMPACTION.full_rows))
        writer.commit()
        large = shards(path)[-1]
        for number in range(70):
            writer.put(stores.entry(str(number), 10))
            writer.commit()
    assert large.exists()
    assert len(shards(path)) <= 10
    assert len(stores.contents(path)) == 74


def test_a_newer_format_is_refused_and_left_untouched(path):
    run_sql(path, "PRAGMA user_version = 4")
    before = stores.files(path)
    with pytest.raises(StoreError, match="format 4, so it needs a newer afp-jax"):
        Index.open(path)
    with pytest.raises(StoreError, match="an index is there already"):
        stores.create(path)
    assert stores.files(path) == before


@pytest.mark.parametrize("name", ["song.mp3", "catalogue.sqlite", "model/notes.txt"])
def test_a_folder_that_is_not_an_index_is_refused_and_left_untouched(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    for attempt in (Index.open, stores.create):
        with pytest.raises(StoreError, match=re.escape(str(tmp_path))):
            attempt(tmp_path)
    assert stores.files(tmp_path) == {Path(name): b"mine"}


def test_an_index_that_lost_its_database_is_not_overwritten(path):
    (path / "catalogue.sqlite").unlink()
    with pytest.raises(StoreError, match="not an empty folder"):
        stores.create(path)


def test_check_names_the_track_of_any_flipped_byte(path):
    shard = shards(path)[0]
    data = shard.read_bytes()
    owners = [name for row_bytes in (4, 2, 8) for name in "ab" for _ in range(SIZES[name] * row_bytes)]
    for position in range(0, len(data), 3):
        shard.write_bytes(data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :])
        assert [damage.track for damage in Index.open(path).check()] == [owners[position]]


def test_damage_is_still_found_after_its_shard_is_rewritten(path):
    shard = shards(path)[0]
    shard.write_bytes(shard.read_bytes()[:-1] + b"\x80")
    Index.open(path).remove("a")
    assert not shard.exists()
    assert [damage.track for damage in Index.open(path).check()] == ["b"]


@pytest.mark.parametrize("harm", [Path.unlink, lambda shard: shard.write_bytes(b"short")], ids=["missing", "cut"])
def test_a_lost_shard_stops_a_search_until_its_tracks_are_removed(path, harm):
    harm(shards(path)[0])
    assert [damage.track for damage in Index.open(path).check()] == ["a", "b"]
    with pytest.raises(StoreError, match="`afp check` names the tracks"):
        stores.contents(path)
    Index.open(path).remove("a")
    Index.open(path).remove("b")
    assert stores.contents(path) == {"c": 300}


@pytest.mark.parametrize("change", ["first_row = 11", "seconds = 7", "title = 'x'", "shard = '../x'", "rows = -1"])
def test_check_finds_a_changed_record(path, change):
    run_sql(path, f"UPDATE tracks SET {change} WHERE name = CAST('b' AS BLOB)")
    assert [damage.track for damage in Index.open(path).check()] == ["b"]


def test_a_damaged_track_is_not_merged(path):
    shards(path)[0].unlink()
    target = Index.open(stores.create(path.with_name("target")).path)
    assert sorted(outcome.status for outcome in target.merge(path)) == ["added", "failed", "failed"]
    assert stores.contents(target.path) == {"c": 300}


@stores.posix_only
def test_a_mutated_database_gives_a_result_or_a_typed_error(path):
    rng, pristine, refused = np.random.default_rng(0), stores.files(path), 0
    pages = np.frombuffer(pristine[Path("catalogue.sqlite")], np.uint8)
    for trial in range(400):
        for name, data in pristine.items():
            (path / name).write_bytes(data)
        aimed = pages.copy()  # Most of the file is empty space, so most trials aim at what is not.
        aimed[rng.choice(np.flatnonzero(pages), 2)] ^= np.uint8(1 << rng.integers(8))
        (path / "catalogue.sqlite").write_bytes(aimed.tobytes() if trial % 4 else mutate(rng, pages.tobytes()))
        for use in (
            lambda index: index.tracks(),
            lambda index: index.info(),
            lambda index: index.check() or stores.contents(path),
            lambda index: index.remove("a"),
        ):
            try:
                use(Index.open(path))
            except AfpError:
                refused += 1
    assert refused > 200
