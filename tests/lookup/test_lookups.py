import importlib.util

import numpy as np
import pytest

from afp_jax.lookup import annoy_forest
from afp_jax.lookup.buckets import Buckets, likeliest_codes
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.hash_table import HashTable
from afp_jax.lookup.registry import LOOKUPS
from tests.catalogues import catalogue, fingerprints
from tests.sounds import unit_vectors

rng = np.random.default_rng(0)
VECTORS = unit_vectors(rng, 30_000, 64)
STORED = catalogue([fingerprints(part) for part in np.split(VECTORS, [9001, 9002])])
PLANTED = rng.integers(len(VECTORS), size=20)
CLIP = fingerprints(VECTORS[PLANTED] + 0.3 * unit_vectors(rng, 20, 64))


@pytest.mark.parametrize(("bits", "count"), [(16, 1), (16, 1000), (7, 100), (7, 128)])
def test_codes_are_probed_in_the_order_of_their_similarity(bits, count):
    relaxed = np.random.default_rng(bits).standard_normal(bits)
    corners = np.where(np.arange(1 << bits)[:, None] >> np.arange(bits) & 1, 1, -1)
    np.testing.assert_array_equal(likeliest_codes(relaxed[None], count)[0], np.argsort(-corners @ relaxed)[:count])


def test_probing_gives_the_rows_of_those_buckets_and_no_others():
    codes = np.random.default_rng(0).integers(8, size=50)
    (rows,) = Buckets.of(codes, 3).probe(np.array([[0b101, 0b111]]))
    assert sorted(rows) == [row for row, code in enumerate(codes) if code in (0b101, 0b111)]


@pytest.mark.parametrize("name", LOOKUPS)
def test_every_lookup_finds_planted_neighbours_with_their_true_similarity(name):
    hits = LOOKUPS[name](STORED)(CLIP.vectors, CLIP.relaxed_codes, 3)
    assert set(enumerate(PLANTED)) <= set(zip(hits.segments, hits.rows, strict=True))
    assert len(hits.rows) == 60
    np.testing.assert_allclose(hits.similarities, np.vecdot(VECTORS[hits.rows], CLIP.vectors[hits.segments]), atol=1e-5)


def test_exact_gives_the_true_nearest():
    hits = LOOKUPS["exact"](STORED)(CLIP.vectors, CLIP.relaxed_codes, 5)
    expected = np.argsort(-CLIP.vectors @ VECTORS.T)[:, :5]
    np.testing.assert_array_equal(np.sort(hits.rows.reshape(20, 5)), np.sort(expected))


def test_the_hash_table_examines_the_share_of_rows_that_it_probes():
    hits = HashTable(STORED, probes=2000)(CLIP.vectors[:1], CLIP.relaxed_codes[:1], 3)
    assert hits.examined == pytest.approx(30_000 * 2000 / 65_536, rel=0.15)


@pytest.mark.parametrize("fault", ["import os; os.abort()", "class AnnoyIndex(Broken): pass", None])
def test_an_annoy_that_is_missing_crashes_or_errs_gives_way_to_the_exact_lookup(fault, tmp_path, monkeypatch, caplog):
    broken = (
        "class Broken:\n  def __init__(*_): pass\n  add_item = build = __init__\n  get_nns_by_vector = lambda *_: [7]\n"
    )
    (tmp_path / "annoy.py").write_text(f"{broken}{fault}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    spec = fault and importlib.util.spec_from_file_location("annoy", tmp_path / "annoy.py")
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: spec)
    monkeypatch.setattr(annoy_forest, "is_usable", annoy_forest.is_usable.__wrapped__)
    assert isinstance(annoy_forest.forest_or_scan(None), Exact)
    assert ("fails a trial" if fault else "is not installed") in caplog.text
