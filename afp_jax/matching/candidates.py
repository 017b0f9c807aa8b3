"""Proposes the alignments that are worth scoring: from a lookup, or from a scan of one track."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Hits, largest
from afp_jax.lookup.ivfpq import IvfPq
from afp_jax.lookup.nearest_in_bucket import NearestInBucket
from afp_jax.lookup.postings import Postings
from afp_jax.matching import aligners
from afp_jax.matching.key_scores import summits
from afp_jax.matching.scores import Scorer
from afp_jax.methods.fingerprints import Keys, Vectors, select
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.places import track_of

MAX_PLACES = 16  # This many places in one track can hold the same part of a query.


class Proposals(NamedTuple):
    """Starts with the weight of the hits behind each.

    Attributes:
      starts: One may be named several times.
      weights: They only rank the starts.
      examined: The stored fingerprints that were read.
      ranked: The answer of a paper's aligner, if one was asked for.
    """

    starts: Int[np.ndarray, " hits"]
    weights: Float[np.ndarray, " hits"]
    examined: int
    ranked: Int[np.ndarray, " tracks"] | None = None

    def best(self, count: int) -> Int[np.ndarray, " starts"]:
        """Picks the `count` heaviest starts. A track's fifth comes after all others, or a loop would crowd them out."""
        starts, voted_for = np.unique(self.starts, return_inverse=True)
        votes = np.bincount(voted_for, self.weights)
        order = np.lexsort((-votes, track_of(starts)))
        tracks = track_of(starts[order])
        is_further = np.arange(len(order)) - tracks.searchsorted(tracks) >= 4
        return starts[order[np.lexsort((-votes[order], is_further))[:count]]]


def of_vectors(catalogue: Catalogue, lookup: Any, aligner: str, query: Vectors, hits: int) -> Iterator[Proposals]:
    """Gives the proposals of ever wider looks. Each look is made only when the caller asks for it."""
    layout = catalogue.layout
    if aligner == "sum":  # Neighbouring segments would find much the same rows. The papers look up every one.
        stride = -(-len(query.hops) // 24)
        stride += layout.storage == "tiny" and stride % layout.step == 0  # Or all might fall between stored segments.
        query = select(query, slice(None, None, stride))
    whole_blocks = aligner in ("blocks", "sequence")
    probes, voters = layout.bundling.probes(query, whole_blocks) if layout.bundling else (query, query.hops)
    asked = probes.vectors, probes.relaxed_codes, hits // len(probes.hops) + 8
    looks: Iterator[Hits]
    if aligner == "sum" and hasattr(lookup, "widening"):
        looks = lookup.widening(*asked)
    else:
        looks = iter(
            [lookup.by_codes(*asked) if aligner == "sequence" and isinstance(lookup, IvfPq) else lookup(*asked)]
        )
    for segments, rows, similarities, examined in looks:
        starts, ranked = catalogue.places_of(rows) - probes.hops[segments], None
        if aligner == "vote":
            ranked = aligners.vote(starts, voters[segments], similarities)
        elif aligner == "sequence":
            ranked = aligners.sequence(starts, segments, similarities)
        yield Proposals(starts, np.maximum(similarities, 0) ** 3, examined, ranked)


def of_keys(
    catalogue: Catalogue, postings: Postings, rule: aligners.Jaccard | NearestInBucket | None, query: Keys, hits: int
) -> Iterator[Proposals]:
    """Lets each stored key that the query has vote for a start. A paper's `rule` ranks the tracks, if there is one."""
    sizes = postings.sizes(query.keys)
    # Overfull keys cost the most and say the least, so the rarest are read first, up to a budget.
    rarest, budget = np.argsort(sizes, kind="stable"), max(1000 * hits, 50 * len(sizes))
    asked = select(query, rarest[np.cumsum(sizes[rarest]) - sizes[rarest] < budget])
    positions, rows = postings(asked.keys)
    votes, ranked = catalogue.places[rows] - asked.hops[positions], None
    if isinstance(rule, aligners.Jaccard):
        ranked = rule.ranked(query.keys, votes)
    elif rule:
        positions, rows = rule(query.keys)
        ranked = aligners.heaviest(catalogue.places[rows] - query.hops[positions])
    starts, weights = summits(votes)
    best = largest(weights, 5 * hits)
    yield Proposals(starts[best], weights[best], len(votes), ranked)


def in_track(catalogue: Catalogue, scorer: Scorer, track: int, apart: int) -> list[int]:
    """Tries every place of a track, and gives the peaks near the highest. Of repeated bars, a lookup may find any."""
    first, last = catalogue.span(track)
    longest = 1 << 21  # Only a damaged shard makes a track longer than this many hops, or shorter than none.
    starts, totals = scorer.totals(first, min(max(first, last), first + longest))
    is_high = totals >= max(0.7 * totals.max(initial=0), 1e-6)
    starts, peaks = starts[is_high][np.argsort(-totals[is_high], kind="stable")], list[int]()
    while len(starts) and len(peaks) < MAX_PLACES:
        peaks.append(int(starts[0]))
        starts = starts[np.abs(starts - starts[0]) > apart]
    return peaks
