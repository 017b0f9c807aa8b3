import numpy as np
import pytest

from afp_jax.methods.fingerprints import select
from afp_jax.models import bundle, unitary_positions
from afp_jax.store.encoding.bundles import BUNDLES
from afp_jax.store.encoding.layout import Layout
from tests.catalogues import candidates, catalogue, fingerprints, searcher
from tests.sounds import unit_vectors

TRACKS = unit_vectors(np.random.default_rng(0), 5, 101, 256)


def layout(kind, block, storage="int8"):
    return Layout.choose(storage, 256, 16, kind, block)


def best(kind, block, clip, aligner="sum"):
    stored = catalogue([fingerprints(track) for track in TRACKS], layout(kind, block))
    return candidates(searcher(stored), fingerprints(clip), 1, "exact", aligner)[0]


@pytest.mark.parametrize("kind", BUNDLES)
def test_a_block_is_stored_as_the_paper_defines_it(kind):
    rows, block = layout(kind, 3, "float32").encode([fingerprints(TRACKS[0])]), TRACKS[0, 6:9]
    expected = {
        "hrr": bundle(block, unitary_positions(3, 256)) / np.sqrt(3),
        "sum": block.sum(axis=0) / np.linalg.norm(block.sum(axis=0)),
        "decimate": block[0],
    }
    np.testing.assert_array_equal(rows.hops, np.arange(0, 101, 3))
    np.testing.assert_allclose(rows.vectors[2], expected[kind], atol=1e-6)


@pytest.mark.parametrize("kind", BUNDLES)
def test_blocks_do_not_depend_on_the_pieces_and_stay_in_place_across_silence(kind):
    track = fingerprints(TRACKS[0], hops=np.r_[0:50, 1001:1052])
    pieces = [select(track, slice(*ends)) for ends in [(0, 0), (0, 7), (7, 8), (8, 8), (8, 52), (52, None)]]
    whole, pieced = layout(kind, 3).encode([track]), layout(kind, 3).encode(pieces)
    np.testing.assert_array_equal(pieced.hops, np.r_[0:50:3, 1002 if kind == "decimate" else 999 : 1052 : 3])
    np.testing.assert_allclose(pieced.vectors, whole.vectors, atol=1)


@pytest.mark.parametrize("aligner", ["sum", "vote", "blocks", "sequence"])
@pytest.mark.parametrize("hop", [40, 41, 42, 43, 100])
def test_hrr_recovers_the_position_of_one_segment_in_its_block(hop, aligner):
    finding = best("hrr", 4, TRACKS[3, hop : hop + 1], aligner)
    assert (finding.track, round(10 * finding.offset)) == ("3", hop)
    assert finding.score == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("aligner", ["sum", "blocks"])
@pytest.mark.parametrize("kind", BUNDLES)
@pytest.mark.parametrize("hop", [40, 41, 42, 43])
def test_a_longer_clip_is_placed_under_every_bundling(kind, hop, aligner):
    finding = best(kind, 4, TRACKS[3, hop : hop + 11], aligner)
    assert (finding.track, 10 * finding.offset) == ("3", pytest.approx(hop, abs=0.5))


def test_the_papers_search_loses_a_clip_that_fills_no_block_and_the_lossless_one_does_not():
    clip = TRACKS[3, 41:46]  # Three segments of one block and two of the next.
    assert round(10 * best("hrr", 4, clip, "blocks").offset) != 41
    assert round(10 * best("hrr", 4, clip, "sum").offset) == 41


def test_the_sequence_search_gives_a_whole_hop_where_the_others_place_a_clip_between_two():
    clip = 0.6 * TRACKS[3, 40:48] + 0.4 * TRACKS[3, 41:49]
    clip /= np.linalg.norm(clip, axis=1, keepdims=True)
    assert best("hrr", 2, clip, "sequence").offset == pytest.approx(4)
    assert 4.01 < best("hrr", 2, clip, "blocks").offset < 4.05


def test_decimation_scores_a_clip_on_the_segments_that_it_kept():
    assert best("decimate", 4, TRACKS[3, 41:52]).score == pytest.approx(1, abs=0.01)
