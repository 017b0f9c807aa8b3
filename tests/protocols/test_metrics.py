"""Each protocol's figures, on cases that are small enough to work out from its definition."""

import numpy as np
import pytest

from afp_jax.protocols import baf, grid, nafp, nmfp, pex
from afp_jax.protocols.options import Options
from afp_jax.protocols.retrieval import NOWHERE, SequenceSearch


def chunk(reference_begin, reference_end, query_begin, query_end, tempo=1.0, reference="r"):
    return pex.Chunk(reference, "q", range(reference_begin, reference_end), range(query_begin, query_end), tempo)


def percent(row):
    return pytest.approx((row["recall"], row["precision"]))


def test_baf_counts_a_second_once_for_each_match_or_else_for_each_annotation():
    annotations = [baf.Span("q", "a", 0, 10), baf.Span("q", "a", 0, 2), baf.Span("p", "a", 0, 1)]
    matches = [baf.Span("q", "a", 4, 12), baf.Span("q", "a", 8, 10), baf.Span("q", "b", 0, 3)]
    # Right are 6 s, 2 of them twice. Wrong are 2 + 3 s. Missed are 4 + 1 s, 2 of them twice.
    assert percent(baf.score(annotations, matches)) == (100 * 8 / 15, 100 * 8 / 13)
    assert baf.score(annotations, matches, duplicates=False) == pytest.approx(
        dict.fromkeys(["recall", "precision", "F"], 600 / 11)
    )
    assert baf.score(annotations, []) == {"recall": 0, "precision": 0, "F": 0}


def test_pex_takes_the_lesser_overlap_and_the_greater_error():
    figures = pex.score([chunk(10, 30, 0, 20)], [chunk(20, 34, 8, 26)])
    # They share 10 s of the reference and 12 s of the query. 10 s are missed, and 6 s of the query are too many.
    assert percent(figures["segment lengths"]) == (50, 62.5)
    assert percent(figures["bounding boxes"]) == (100 * 10 / 20 * 12 / 20, 100 * 10 / 14 * 12 / 18)
    assert percent(figures["files"]) == (100, 100)
    assert figures["segment lengths"]["F"] == pytest.approx(10 * 50 * 62.5 / (9 * 50 + 62.5))


def test_pex_counts_the_seconds_of_a_fast_query_as_the_references():
    figures = pex.score([chunk(0, 30, 0, 20, tempo=1.5)], [chunk(0, 30, 4, 20)])
    assert percent(figures["segment lengths"]) == (100 * 24 / 30, 100)


def test_pex_does_not_hold_a_refrain_or_a_neighbouring_second_against_a_match():
    assert percent(pex.score([chunk(0, 10, 0, 10)], [chunk(50, 60, 0, 10)])["segment lengths"]) == (0, 100)
    assert percent(pex.score([chunk(0, 10, 0, 10)], [chunk(10, 20, 10, 20)])["segment lengths"]) == (0, 0)


def test_pex_averages_over_pairs_and_gives_a_false_pair_no_recall():
    annotations = [chunk(0, 30, 0, 30), chunk(0, 5, 30, 35, reference="missed")]
    figures = pex.score(annotations, [annotations[0], chunk(0, 1, 0, 1, reference="false")])
    assert [percent(row) for row in figures.values()] == [(100 / 3, 200 / 3)] * 3


def test_nafp_counts_exact_and_near_hits_down_to_each_rank():
    ranks = np.full((4, len(nafp.LENGTHS), 10), NOWHERE)
    ranks[0, :, 0], ranks[1, :, :3], ranks[2, :, 9], ranks[3, :, 0] = 0, [101, 7, 100], 199, 302
    figures = {name: row["1 s"] for name, row in nafp.score(ranks, np.array([0, 100, 200, 300])).items()}
    assert list(figures.values()) == [25, 50, 50, 50, 50, 75]
    assert list(nafp.score(ranks, np.zeros(4, int))["top 1 exact"]) == ["1 s", "2 s", "3 s", "5 s", "6 s", "10 s"]


def test_nmfp_starts_at_every_seventh_row_that_leaves_room_for_ten_seconds():
    owners, rows = nmfp.windows(np.array([59, 18, 26]))
    assert (owners.tolist(), rows.tolist()) == ([0] * 6 + [2] * 2, [0, 7, 14, 21, 28, 35, 0, 7])


def test_nmfp_takes_no_row_of_another_track_for_a_near_hit():
    best = np.array([[100], [101], [150], [99], [NOWHERE]]).repeat(len(nmfp.LENGTHS), axis=1)
    figures = nmfp.score(best, np.array([0, 100, 200]), tracks=np.ones(5, int), rows=np.zeros(5, int))
    assert {name: row["10 s"] for name, row in figures.items()} == {"track": 60, "exact": 20, "near": 40}


@pytest.mark.parametrize("by_track", [False, True])
def test_the_sequence_search_is_the_papers_loop(tmp_path, by_track):
    rng = np.random.default_rng(0)
    stored = rng.standard_normal((300, 16)).astype("<f4")
    asked = (stored[200:] + 3 * rng.standard_normal((100, 16))).astype("<f4")
    for name, rows in {"query": asked, "dummy_db": stored[:200], "db": stored[200:]}.items():
        rows.tofile(tmp_path / f"{name}.mm")
        np.save(tmp_path / f"{name}_shape.npy", rows.shape)

    def expected(start, length):
        query = asked[start : start + length]
        starts = {int(row) - step for step, one in enumerate(query) for row in np.argsort(-stored @ one)[:20]}
        starts = [row for row in starts if row >= 0 and (not by_track or row % 50 + len(query) <= 50)]
        return sorted(starts, key=lambda row: -np.diag(query @ stored[row : row + len(query)].T).mean())[:10]

    references = grid.Rows(tmp_path / "dummy_db.mm", tmp_path / "db.mm")
    search = SequenceSearch(
        grid.Rows(tmp_path / "query.mm"), references, Options(), 50 * np.arange(7) if by_track else None
    )
    starts, lengths = [0, 45, 97], [1, 3, 19]
    assert search(starts, lengths) == [[expected(start, length) for length in lengths] for start in starts]
