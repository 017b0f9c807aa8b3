import numpy as np
import pytest

from afp_jax.lookup import hash_table
from afp_jax.lookup.buckets import likeliest_codes
from afp_jax.lookup.compiled_scan import CompiledScan
from afp_jax.lookup.hash_table import HashTable, PlainScan
from afp_jax.store import shards
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import Layout
from afp_jax.store.records import Track
from tests.catalogues import fingerprints
from tests.sounds import unit_vectors

DIM = 72  # A whole register of bytes, and some over.
VECTORS = unit_vectors(np.random.default_rng(0), 20_000, DIM)
CLIP = fingerprints(VECTORS[::2000] + 0.4 * unit_vectors(np.random.default_rng(1), 10, DIM))


def stored_in(folder, storage, monkeypatch):
    """A large shard, sorted if its storage allows, and a small one."""
    monkeypatch.setattr(shards, "SORTED_ROWS", 10_000)
    layout = Layout(storage, DIM, 16)
    files, parts = (
        shards.Shards(folder, layout),
        [layout.encode([fingerprints(one)]) for one in np.split(VECTORS, [15_001])],
    )
    opened = [files.open(files.write([part]), part.size) for part in parts]
    return Catalogue(layout, [(Track("", 0), part.size) for part in parts], opened)


@pytest.mark.parametrize("storage", ["int8", "compact", "float32"])
def test_the_compiled_scan_gives_what_the_plain_one_does_in_each_round(storage, tmp_path, monkeypatch):
    stored, rounds = (
        stored_in(tmp_path, storage, monkeypatch),
        np.split(likeliest_codes(CLIP.relaxed_codes, 900), [7], 1),
    )
    both = zip(*(scan(stored)(CLIP.vectors, rounds, 20) for scan in (CompiledScan, PlainScan)), strict=True)
    tolerance = 0.006 if storage == "int8" else 1e-5  # It rounds the clip's vectors to bytes too.
    for ours, plain in both:
        assert ours.examined == plain.examined
        true = np.vecdot(stored.vectors(ours.rows), CLIP.vectors[ours.segments])
        np.testing.assert_allclose(ours.similarities, true, atol=tolerance)
        for segment in range(len(CLIP.hops)):
            found, expected = (np.sort(hits.similarities[hits.segments == segment]) for hits in (ours, plain))
            np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize("compiled_rows", [1, 10**9])
def test_two_rounds_end_with_the_hits_of_one(compiled_rows, tmp_path, monkeypatch):
    monkeypatch.setattr(hash_table, "COMPILED_ROWS", compiled_rows)
    table, asked = HashTable(stored_in(tmp_path, "int8", monkeypatch)), (CLIP.vectors, CLIP.relaxed_codes, 5)
    (first, last), whole = table.widening(*asked), table(*asked)
    assert first.examined < whole.examined / 5
    assert (sorted(last.rows), last.examined) == (sorted(whole.rows), whole.examined)
