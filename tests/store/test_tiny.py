"""`tiny` storage keeps every second fingerprint, and must serve every command."""

import numpy as np
import pytest

from afp_jax import Index
from afp_jax.cli.main import main
from afp_jax.errors import OptionError
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.places import first_place
from tests.catalogues import catalogue, fingerprints
from tests.sounds import RATE, cut, tune


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    index = Index.create(tmp_path_factory.mktemp("tiny") / "index", storage="tiny")
    for number in range(3):
        index.add_samples(f"tune {number}", tune(number), rate=RATE)
    index.add_samples("excerpt", cut(tune(1), 3.1, 14), rate=RATE)
    return index


def test_a_second_takes_110_bytes_of_shards(index):
    size = sum(path.stat().st_size for path in index.path.glob("shards/*"))
    assert 105 < size / index.info().seconds <= 110
    assert (index.info().storage, index.check()) == ("tiny", [])


@pytest.mark.parametrize("lookup", [None, "exact", "annoy"])
@pytest.mark.parametrize(("start", "seconds"), [(7.0, 5), (7.1, 5), (7.15, 2), (7.1, 1)])
def test_a_clip_is_placed_whether_or_not_it_starts_at_a_stored_hop(index, start, seconds, lookup):
    match = index.search(cut(tune(2), start, seconds), rate=RATE, lookup=lookup).match
    assert (match.track, match.offset) == ("tune 2", pytest.approx(start, abs=0.06))


def test_an_unknown_clip_is_refused(index):
    assert index.search(cut(tune(40), 5, 5), rate=RATE).match is None


def test_plays_and_duplicates_are_found(index):
    plays = list(index.monitor(np.concatenate([cut(tune(0), 2.1, 12), cut(tune(2), 4, 12)]), rate=RATE))
    assert [play.track for play in plays] == ["tune 0", "tune 2"]
    assert [play.query_end for play in plays] == pytest.approx([12, 24], abs=0.5)
    assert [(one.track, one.other) for one in index.duplicates()] == [("excerpt", "tune 1")]


def test_a_merge_into_a_new_index_keeps_the_storage(index, tmp_path):
    assert main(["merge", f"--index={tmp_path / 'merged'}", str(index.path)]) == 0
    merged = Index.open(tmp_path / "merged")
    assert (merged.info().storage, merged.tracks()) == ("tiny", index.tracks())


def test_a_segment_that_was_left_out_is_blended_from_its_neighbours():
    parts = np.random.default_rng(0).standard_normal((205, 64))
    track = fingerprints(np.lib.stride_tricks.sliding_window_view(parts, 5, 0).sum(axis=-1))
    stored = catalogue([track], Layout("tiny", 64, 16))
    similarities = np.vecdot(stored.vectors_at(first_place(0) + track.hops), track.vectors)
    assert len(stored) == 101
    assert similarities[::2].mean() == pytest.approx(1, abs=0.02)
    assert similarities[1::2].mean() == pytest.approx(0.8 / 0.8**0.5, abs=0.03)  # Neighbours share four parts of five.


def test_it_cannot_be_bundled():
    with pytest.raises(OptionError, match="tiny storage leaves out segments itself"):
        Layout.choose("tiny", 128, 16, "hrr")
