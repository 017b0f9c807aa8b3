"""Lookup, alignment and evidence for a clip's vectors."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Lookup
from afp_jax.matching import align
from afp_jax.matching.evidence import FIELD_SIZE, VectorEvidence, uncertainty
from afp_jax.methods.fingerprints import Scale, Vectors, select
from afp_jax.store.catalogue import Catalogue, hop_of, track_of

VECTOR_ALIGNERS = ("sum", "vote", "blocks")
# Neighbouring segments find much the same rows, so only this many of an excerpt are looked up.
LOOKED_UP_SEGMENTS = 24
HITS = 400  # For an excerpt.
STARTS = 64  # Rescored along an excerpt.
SLID_TRACKS = 3


@dataclasses.dataclass(frozen=True)
class VectorMatcher:
    catalogue: Catalogue
    lookup: Lookup
    aligner: str
    scale: Scale
    excerpt_seconds: float = align.EXCERPT_SECONDS

    def align(self, excerpt: Vectors, top: int) -> Iterator[tuple[int, VectorEvidence]]:
        catalogue, (asked, voters) = self.catalogue, self._asked(excerpt)
        hits = self.lookup(asked.vectors, asked.relaxed_codes, max(HITS, 8 * top) // len(asked.hops) + 8)
        if not len(hits.rows):
            return
        weights = np.maximum(hits.similarities, 0) ** 3
        proposed = catalogue.places[hits.rows] - asked.hops[hits.segments]
        starts = align.propose(proposed, weights, max(STARTS, align.STARTS_PER_TRACK * top))
        references, similarities = self._compare(excerpt, starts)
        if self.aligner == "vote":
            leaders = align.vote(proposed, voters[hits.segments], hits.similarities)[: max(STARTS, top)]
        else:
            best = self._best_of_each_track(starts, similarities)[:SLID_TRACKS]
            leaders = np.array([align.slide(catalogue, excerpt, start, self.scale) for start in starts[best]])
        starts = np.concatenate([leaders, starts])
        references, similarities = map(
            np.concatenate, zip(self._compare(excerpt, leaders), (references, similarities), strict=True)
        )
        ranking = np.arange(len(leaders)) if self.aligner == "vote" else self._best_of_each_track(starts, similarities)
        _, firsts, lengths = align.best_stretch(similarities[ranking[:top]], self.scale)
        for chosen, first, length in zip(ranking[:top], firsts, lengths, strict=True):
            stretch = slice(first, first + length)
            scores = similarities[:, stretch].mean(axis=1)
            evidence = self._weigh(excerpt.vectors[stretch], references[:, stretch], scores, starts, chosen)
            yield int(starts[chosen]), self._allow_for_bundles(evidence._replace(clip_segments=len(excerpt.hops)))

    def locate(self, clip: Vectors, starts: list[int]) -> float:
        return align.locate(self.catalogue, clip, starts, self.scale)

    def _asked(self, excerpt: Vectors) -> tuple[Vectors, np.ndarray]:
        """What to look up, and the hop of the segment that each stands for. The paper's aligners use every segment."""
        if self.aligner == "sum":
            excerpt = select(excerpt, slice(None, None, -(-len(excerpt.hops) // LOOKED_UP_SEGMENTS)))
        bundling = self.catalogue.layout.bundling
        return bundling.probes(excerpt, self.aligner == "blocks") if bundling else (excerpt, excerpt.hops)

    def _compare(
        self, clip: Vectors, starts: Int[np.ndarray, " starts"]
    ) -> tuple[Float[np.ndarray, "starts segments dim"], Float[np.ndarray, "starts segments"]]:
        """The stored vectors along each start, and their similarities to the clip's."""
        places = starts[:, None] + clip.hops
        references = self.catalogue.vectors_at(places)
        similarities = np.vecdot(references, clip.vectors)
        if bundling := self.catalogue.layout.bundling:  # A segment that is not counted stands at the others' mean.
            counted = bundling.counted(hop_of(places), self.aligner == "blocks")
            means = (similarities * counted).sum(axis=1, keepdims=True) / counted.sum(axis=1, keepdims=True).clip(1)
            similarities = np.where(counted, similarities, means)
        return references, similarities

    def _best_of_each_track(self, starts: np.ndarray, similarities: np.ndarray) -> np.ndarray:
        """The position in `starts` of each track's best supported alignment, the strongest track first."""
        best = align.first_of_each_track(starts, np.argsort(-align.support(similarities, self.scale), kind="stable"))
        return best[np.argsort(-align.best_stretch(similarities[best], self.scale)[0], kind="stable")]

    def _allow_for_bundles(self, evidence: VectorEvidence) -> VectorEvidence:
        """The calibration knows only single vectors, so chance must look no better here than it does with those."""
        layout = self.catalogue.layout
        if layout.bundle == "decimate":
            return evidence._replace(segment_hops=max(evidence.segment_hops, layout.block))
        if layout.bundle != "hrr":
            return evidence
        overlap = float(uncertainty(evidence.stretch_segments, evidence.segment_hops)) ** 2
        chance = (self.scale.baseline / 2) ** 2 * overlap  # The variance of a stretch's score on unrelated audio.
        # Each position has crosstalk of its own, which repeats from block to block while the segments overlap.
        crosstalk = (layout.block - 1) / layout.dim * max(1 / evidence.stretch_segments, overlap / layout.block)
        return evidence._replace(discount=(chance / (chance + crosstalk)) ** 0.5)

    def _weigh(
        self,
        clip: Float[np.ndarray, "stretch dim"],
        references: Float[np.ndarray, "starts stretch dim"],
        scores: Float[np.ndarray, " starts"],
        starts: Int[np.ndarray, " starts"],
        chosen: int,
    ) -> VectorEvidence:
        """The evidence for alignment `chosen` against the others."""
        own, tracks = references[chosen], track_of(starts)
        different = references.reshape(len(references), -1) @ own.ravel() < self.scale.same_audio * np.vdot(own, own)
        others = np.flatnonzero(different & (tracks != tracks[chosen]))
        field = scores[align.first_of_each_track(starts, others[np.argsort(-scores[others])])[:FIELD_SIZE]]
        # A tiny catalogue may offer no rival, and unrelated audio would reach the baseline.
        field = np.maximum(
            field if len(field) else scores[different].max(initial=0, keepdims=True), self.scale.baseline
        )
        clip_change, own_change = clip - clip.mean(axis=0), own - own.mean(axis=0)
        motion = np.vdot(clip_change, own_change) / (np.linalg.norm(clip_change) * np.linalg.norm(own_change) + 1e-6)
        return VectorEvidence(
            score=float(scores[chosen]),
            rival=float(field[0]),
            field=float(field.mean()),
            motion=float(motion),
            stillness=float(np.linalg.norm(own.mean(axis=0))),
            stretch_segments=len(clip),
            segment_hops=self.scale.segment_hops,
        )
