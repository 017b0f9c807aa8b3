"""Lookup, alignment and evidence for one clip."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from afp_jax.lookup.base import Lookup
from afp_jax.matching import align
from afp_jax.matching.confidence import Calibration, Evidence, weigh
from afp_jax.methods.fingerprints import Fingerprints
from afp_jax.store.catalogue import Catalogue, track_of

ALIGNERS = ("sum", "vote")
# A longer clip is searched in overlapping excerpts of this many segments, which bounds memory and keeps it within
# what the confidence was calibrated on.
EXCERPT_SEGMENTS = 120
# Neighbouring segments find much the same rows, so only this many of an excerpt are looked up.
LOOKED_UP_SEGMENTS = 24
HITS = 400  # For an excerpt.
STARTS = 64  # Rescored along an excerpt.
SLID_TRACKS = 3
LOCATED_STARTS = 8


class Finding(NamedTuple):
    track: int
    offset_hops: float
    evidence: Evidence
    log_odds: float


@dataclasses.dataclass(frozen=True)
class Searcher:
    catalogue: Catalogue
    lookup: Lookup
    calibration: Calibration
    aligner: str = "sum"

    def __call__(self, clip: Fingerprints, top: int) -> list[Finding]:
        """Up to `top` distinct tracks, best first."""
        excerpts = list(_excerpts(clip))
        by_track = collections.defaultdict(list)
        for excerpt in excerpts:
            ceiling = np.inf
            for start, evidence in self._search_excerpt(excerpt, top, len(self.catalogue) * len(excerpts)):
                ceiling = min(ceiling, self.calibration.log_odds(evidence))  # No surer than a better candidate.
                by_track[int(track_of(start))].append((ceiling, int(start), evidence))
        for found in by_track.values():
            found.sort(key=lambda one: -one[0])
        findings = []
        for track, found in sorted(by_track.items(), key=lambda item: -item[1][0][0])[:top]:
            starts = list(dict.fromkeys(start for _, start, _ in found))[:LOCATED_STARTS]
            offset_hops = align.locate(self.catalogue, clip, starts)
            log_odds, _, evidence = found[0]
            findings.append(Finding(track, offset_hops, evidence, log_odds))
        return findings

    def _search_excerpt(self, clip: Fingerprints, top: int, places: int) -> Iterator[tuple[np.ndarray, Evidence]]:
        count = len(clip.hops)
        asked = clip if self.aligner == "vote" else clip.select(slice(None, None, -(-count // LOOKED_UP_SEGMENTS)))
        hits = self.lookup(asked.vectors, asked.relaxed_codes, max(HITS, 8 * top) // len(asked.hops) + 8)
        if not len(hits.rows):
            return
        starts = align.propose(self.catalogue, hits, asked.hops, max(STARTS, align.STARTS_PER_TRACK * top))
        references = self.catalogue.vectors_at(starts[:, None] + clip.hops)
        if self.aligner == "vote":
            leaders = align.vote(self.catalogue, hits, asked.hops)
        else:
            best = _best_of_each_track(starts, np.vecdot(references, clip.vectors))[:SLID_TRACKS]
            leaders = np.array([align.slide(self.catalogue, clip, start) for start in starts[best]])
        starts = np.concatenate([leaders, starts])
        references = np.concatenate([self.catalogue.vectors_at(leaders[:, None] + clip.hops), references])
        similarities = np.vecdot(references, clip.vectors)
        ranking = np.arange(len(leaders)) if self.aligner == "vote" else _best_of_each_track(starts, similarities)
        _, firsts, lengths = align.best_stretch(similarities[ranking[:top]])
        for chosen, first, length in zip(ranking[:top], firsts, lengths, strict=True):
            stretch = slice(first, first + length)
            yield (
                starts[chosen],
                weigh(clip.vectors[stretch], references[:, stretch], track_of(starts), chosen, count, places),
            )


def _best_of_each_track(starts: np.ndarray, similarities: np.ndarray) -> np.ndarray:
    """The position in `starts` of each track's best supported alignment, the strongest track first."""
    order = np.argsort(-align.support(similarities), kind="stable")
    best = order[np.unique(track_of(starts[order]), return_index=True)[1]]
    return best[np.argsort(-align.best_stretch(similarities[best])[0], kind="stable")]


def _excerpts(clip: Fingerprints) -> Iterator[Fingerprints]:
    """Cut at long silences too, so that an excerpt's hops stay close together."""
    breaks = np.flatnonzero(np.diff(clip.hops) > EXCERPT_SEGMENTS // 4) + 1
    for begin, end in zip([0, *breaks], [*breaks, len(clip.hops)], strict=True):
        spare = max(0, end - begin - EXCERPT_SEGMENTS)
        for first in np.linspace(begin, begin + spare, 1 + -(-2 * spare // EXCERPT_SEGMENTS)).astype(int):
            if end > begin:
                yield clip.select(slice(first, min(first + EXCERPT_SEGMENTS, end)))
