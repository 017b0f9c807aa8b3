import dataclasses

import numpy as np
import pytest

from afp_jax import Index
from afp_jax.lookup.hash_table import HashTable
from afp_jax.store import writer
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files import shards, sorted_rows
from afp_jax.store.folder import Folder
from afp_jax.store.maintenance import compaction
from afp_jax.store.snapshot import Snapshot
from tests.sounds import unit_vectors
from tests.store import stores

LAYOUT = Layout("int8", dim=8, bits=16, prefix=3)
SIZES = {f"track {number}": 300 + number for number in range(9)}


@pytest.fixture(autouse=True)
def _small_shards(monkeypatch):
    monkeypatch.setattr(compaction, "COMPACTION", dataclasses.replace(compaction.COMPACTION, full_rows=256))
    monkeypatch.setattr(shards, "SORTED_ROWS", 850)
    monkeypatch.setattr(sorted_rows, "extra_bits", lambda _, size: size // 1500)


@pytest.fixture
def folder(tmp_path):
    folder = stores.create(tmp_path / "index", LAYOUT)
    for name, size in SIZES.items():
        with writer.writing(folder) as changes:
            changes.put(stores.entry(name, size))
    return folder


def sorted_files(folder):
    return sorted(folder.path.glob("shards/*sorted*.shard"), key=lambda path: -path.stat().st_size)


def scanned(folder, vectors, count):
    """The catalogue, and the hits of a scan of all its buckets."""
    catalogue = Snapshot.take(Folder(folder.path)).catalogue()
    return catalogue, HashTable(catalogue, probes=len(vectors) << 17)(vectors, np.ones((len(vectors), 16)), count)


def test_full_shards_are_joined_and_sorted_and_read_as_before(folder):
    assert [path.stem[32:] for path in sorted_files(folder)] == ["sorted1", "sorted"]
    assert len(list(folder.path.glob("shards/*"))) == 2
    assert stores.contents(folder.path) == SIZES
    index = Index.open(folder.path)
    assert index.check() == []
    assert index.info().bytes == stores.shard_bytes(folder.path) + (folder.path / "catalogue.sqlite").stat().st_size


def test_the_heads_of_a_code_lie_together_and_a_deeper_table_splits_them_by_sign(folder):
    catalogue = Snapshot.take(folder).catalogue()
    assert sorted(table.extra_bits for table in catalogue.tables()) == [0, 1]
    for buckets, renumber, extra_bits, heads in catalogue.tables():
        rows = renumber(buckets.rows.astype(int))
        numbers = catalogue.codes[rows].astype(int) << extra_bits | (heads[:, 0] > 0) * extra_bits
        np.testing.assert_array_equal(numbers, np.repeat(np.arange(1 << 16 + extra_bits), np.diff(buckets.starts)))
        np.testing.assert_array_equal(LAYOUT.decode(heads), catalogue.vectors(rows)[:, : LAYOUT.prefix])


@stores.posix_only
def test_a_small_removal_rewrites_nothing_and_the_track_is_never_found_again(folder, monkeypatch):
    monkeypatch.setattr(compaction, "COMPACTION", dataclasses.replace(compaction.COMPACTION, dead_share=0.2))
    before, gone = sorted_files(folder), LAYOUT.decode(stores.entry("track 2", SIZES["track 2"]).rows.vectors)
    Index.open(folder.path).remove("track 2")
    left = {name: size for name, size in SIZES.items() if name != "track 2"}
    assert (sorted_files(folder), stores.contents(folder.path), Index.open(folder.path).check()) == (before, left, [])
    catalogue, hits = scanned(folder, gone[:3], len(gone) * 9)
    for segment in range(3):
        np.testing.assert_array_equal(np.sort(hits.rows[hits.segments == segment]), np.arange(sum(left.values())))
    np.testing.assert_allclose(
        hits.similarities, np.vecdot(catalogue.vectors(hits.rows), gone[hits.segments]), atol=1e-4
    )

    size = stores.shard_bytes(folder.path)
    Index.open(folder.path).remove("track 4")
    assert stores.shard_bytes(folder.path) < size - 600 * LAYOUT.row_bytes


def test_sorted_shards_are_not_joined_on_a_disk_without_room(tmp_path, monkeypatch):
    monkeypatch.setattr(shards.Shards, "room", lambda _: 1000)
    folder = stores.create(tmp_path / "index", LAYOUT)
    for name, size in SIZES.items():
        with writer.writing(folder) as changes:
            changes.put(stores.entry(name, size))
    assert (len(sorted_files(folder)), stores.contents(folder.path)) == (3, SIZES)


def test_tracks_of_sorted_shards_can_be_removed_and_merged(folder, tmp_path):
    Index.open(folder.path).remove(["track 1", "track 8"])
    left = {name: size for name, size in SIZES.items() if name not in ("track 1", "track 8")}
    assert stores.contents(folder.path) == left
    Index.open(stores.create(tmp_path / "other", LAYOUT).path).merge(folder.path)
    assert stores.contents(tmp_path / "other") == left


@stores.posix_only
def test_a_changed_byte_in_any_column_is_found_and_crashes_no_scan(folder):
    path, rng = sorted_files(folder)[0], np.random.default_rng(0)
    sound = path.read_bytes()
    rows = (len(sound) - 4 * 131_073) // 20
    columns = np.cumsum([0, 3 * rows, 5 * rows, 4 * rows, 4 * rows, 4 * 131_073, 4 * rows])
    for first, end in list(zip(columns[:-1], columns[1:], strict=True)) * 2:  # noqa: RUF007
        damaged = bytearray(sound)
        damaged[rng.integers(first, end - 3) | 3] ^= 0x40
        path.write_bytes(damaged)
        assert Index.open(folder.path).check()
        catalogue, hits = scanned(folder, unit_vectors(rng, 1, 8), 5)
        assert len(catalogue.vectors_at(catalogue.places_of(hits.rows))) == 5


@pytest.mark.parametrize(("storage", "prefix"), [(None, 64), ("int8", 64), ("float32", 64), ("compact", 0)])
def test_an_index_of_the_default_model_scans_a_prefix_where_its_shards_are_sorted(storage, prefix, tmp_path):
    assert Folder(Index.create(tmp_path / "index", storage=storage).path).settings.layout.prefix == prefix
