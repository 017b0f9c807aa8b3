import numpy as np
import pytest

from afp_jax.lookup.buckets import likeliest_codes
from afp_jax.lookup.hash_table import HashTable
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files import shards, sorted_rows
from afp_jax.store.files.records import Track
from tests.catalogues import fingerprints
from tests.sounds import unit_vectors

DIM = 72
VECTORS = unit_vectors(np.random.default_rng(0), 20_000, DIM)
CLIP = fingerprints(VECTORS[::2000] + 0.4 * unit_vectors(np.random.default_rng(1), 10, DIM))


def stored_in(folder, storage, monkeypatch, prefix=0):
    """A large shard, sorted if its storage allows, and a small one."""
    monkeypatch.setattr(shards, "SORTED_ROWS", 10_000)
    layout = Layout(storage, DIM, 16, prefix=prefix)
    files, parts = (
        shards.Shards(folder, layout),
        [layout.encode([fingerprints(one)]) for one in np.split(VECTORS, [15_001])],
    )
    opened = [files.open(files.write([part]), part.size) for part in parts]
    return Catalogue(layout, [(Track("", 0), part.size) for part in parts], opened)


@pytest.mark.parametrize("storage", ["int8", "compact", "float32"])
def test_the_hits_are_the_nearest_rows_that_have_a_probed_code(storage, tmp_path, monkeypatch):
    stored = stored_in(tmp_path, storage, monkeypatch)
    hits = HashTable(stored, probes=9000)(CLIP.vectors, CLIP.relaxed_codes, 20)
    probed = [np.flatnonzero(np.isin(stored.codes, codes)) for codes in likeliest_codes(CLIP.relaxed_codes, 900)]
    assert hits.examined == sum(map(len, probed))
    for segment, rows in enumerate(probed):
        nearest = rows[np.argsort(stored.vectors(rows) @ CLIP.vectors[segment])[-20:]]
        assert set(hits.rows[hits.segments == segment]) == set(nearest)


@pytest.mark.parametrize("storage", ["int4", "int8", "float32"])
@pytest.mark.parametrize("extra_bits", [0, 2])
def test_a_scan_of_prefixes_finds_the_source_and_gives_whole_similarities(storage, extra_bits, tmp_path, monkeypatch):
    monkeypatch.setattr(sorted_rows, "extra_bits", lambda *_: extra_bits)
    stored = stored_in(tmp_path, storage, monkeypatch, prefix=32)
    hits = HashTable(stored, probes=9000)(CLIP.vectors, CLIP.relaxed_codes, 5)
    assert set(zip(range(10), range(0, 20_000, 2000), strict=True)) <= set(zip(*hits[:2], strict=True))
    assert np.bincount(hits.segments).tolist() == [5] * 10
    true = np.vecdot(stored.vectors(hits.rows), CLIP.vectors[hits.segments])
    np.testing.assert_allclose(hits.similarities, true, atol=1e-5)


def test_a_table_gains_a_bit_each_time_that_it_doubles():
    sizes = [1 << 20, 7_000_000, 9_000_000, 28_000_000, 60_000_000]
    assert [sorted_rows.extra_bits(Layout("int8", 128, 16), size) for size in sizes] == [0, 0, 1, 2, 3]


def test_two_rounds_end_with_the_hits_of_one(tmp_path, monkeypatch):
    table, asked = HashTable(stored_in(tmp_path, "int8", monkeypatch)), (CLIP.vectors, CLIP.relaxed_codes, 5)
    (first, last), whole = table.widening(*asked), table(*asked)
    assert first.examined < whole.examined / 5
    assert (sorted(last.rows), last.examined) == (sorted(whole.rows), whole.examined)
