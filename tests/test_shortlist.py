import pytest

from afp_jax import Index
from afp_jax.audio.timing.unwarp import Warp
from afp_jax.index.shortlist import Shortlist
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.search import search
from afp_jax.methods.fingerprints import Purpose
from tests.sounds import RATE, tune


@pytest.mark.parametrize("model", ["balanced-hash", "landmarks"])
def test_shortlists_answer_like_their_whole_catalogue_even_if_a_part_is_empty(tmp_path, model):
    def searcher(name, numbers):
        index = Index.create(tmp_path / name, model=model)
        for number in numbers:
            index.add_samples(str(number), tune(number, 8), rate=RATE)
        return index._cache.searcher()

    whole, parts = searcher("whole", range(4)), [searcher("a", [0, 1]), searcher("b", []), searcher("c", [2, 3])]
    samples = tune(2, 8)[RATE : 7 * RATE : RATE // 8000]
    query = Query.of_chunks(whole.fingerprinter, [samples], "a clip", Purpose.CLIP, keep_samples=False)
    sent = [Shortlist.of(part, query, Request(top=4)).to_bytes() for part in parts]
    joined, lookup = Shortlist.join([Shortlist.from_bytes(one) for one in sent]).searcher(whole, query)
    (ours,), (expected,) = (one(query.fingerprints(Warp()), 1, lookup) for one in (joined, whole))
    assert joined.catalogue.tracks[ours.track].track == "2"
    assert joined.catalogue.hops == whole.catalogue.hops
    assert (ours.offset_hops, ours.log_odds) == pytest.approx((expected.offset_hops, expected.log_odds), abs=0.01)

    nothing, lookup = Shortlist.from_bytes(sent[1]).searcher(whole, query)
    assert search(nothing, query, 0.9, False, Request(lookup, top=1)).candidates == ()
