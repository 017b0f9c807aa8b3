import numpy as np
import pytest

from afp_jax import Index
from afp_jax.lookup.compiled_scan import CompiledScan
from afp_jax.store import shards, writer
from afp_jax.store.folder import Folder
from afp_jax.store.layout import Layout
from afp_jax.store.snapshot import Snapshot
from tests.sounds import unit_vectors
from tests.store import stores

LAYOUT = Layout("int8", dim=8, bits=16)
SIZES = {f"track {number}": 300 + number for number in range(9)}


@pytest.fixture(autouse=True)
def _small_shards(monkeypatch):
    monkeypatch.setattr(writer, "FULL_ROWS", 256)
    monkeypatch.setattr(shards, "SORTED_ROWS", 850)


@pytest.fixture
def folder(tmp_path):
    folder = stores.create(tmp_path / "index")
    for name, size in SIZES.items():
        with writer.writing(folder) as changes:
            changes.put(stores.entry(name, size))
    return folder


def sorted_files(folder):
    return sorted(folder.path.glob("shards/*sorted.shard"))


def test_full_shards_are_joined_and_sorted_and_read_as_before(folder):
    assert len(sorted_files(folder)) == len(list(folder.path.glob("shards/*"))) == 3
    assert stores.contents(folder.path) == SIZES
    index = Index.open(folder.path)
    assert index.check() == []
    assert index.info().bytes == stores.shard_bytes(folder.path) + (folder.path / "catalogue.sqlite").stat().st_size


def test_the_vectors_of_a_code_lie_together(folder):
    catalogue = Snapshot.take(folder).catalogue()
    for first_row, vectors, buckets in catalogue.tables():
        rows = first_row + buckets.rows.astype(int)
        assert np.all(np.diff(catalogue.codes[rows].astype(int)) >= 0)
        np.testing.assert_array_equal(LAYOUT.decode(vectors), catalogue.vectors(rows))


def test_tracks_of_sorted_shards_can_be_removed_and_merged(folder, tmp_path):
    Index.open(folder.path).remove(["track 1", "track 8"])
    left = {name: size for name, size in SIZES.items() if name not in ("track 1", "track 8")}
    assert stores.contents(folder.path) == left
    Index.open(stores.create(tmp_path / "other").path).merge(folder.path)
    assert stores.contents(tmp_path / "other") == left


def test_a_changed_byte_in_any_column_is_found_and_crashes_no_scan(folder):
    path, rng = sorted_files(folder)[0], np.random.default_rng(0)
    sound = path.read_bytes()
    rows = (len(sound) - 4 * 65_537) // 20
    columns = np.cumsum([0, 8 * rows, 4 * rows, 4 * rows, 4 * 65_537, 4 * rows])
    for first, end in list(zip(columns[:-1], columns[1:], strict=True)) * 2:  # noqa: RUF007
        damaged = bytearray(sound)
        damaged[rng.integers(first, end) | 3] ^= 0x40
        path.write_bytes(damaged)
        assert Index.open(folder.path).check()
        catalogue = Snapshot.take(Folder(folder.path)).catalogue()
        (hits,) = CompiledScan(catalogue)(unit_vectors(rng, 1, 8), [np.arange(1 << 16)[None]], 5)
        assert len(catalogue.vectors_at(catalogue.places_of(hits.rows))) == 5
