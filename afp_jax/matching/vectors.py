"""Lookup, alignment and evidence for a clip's vectors."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Hits, Lookup, Widening
from afp_jax.matching import align
from afp_jax.matching.evidence import FIELD_SIZE, Evidence, VectorEvidence, uncertainty
from afp_jax.matching.matcher import Aligned, Proposals
from afp_jax.methods.fingerprints import Scale, Vectors, select
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.places import hop_of, track_of

VECTOR_ALIGNERS = ("sum", "vote", "blocks")
# Neighbouring segments find much the same rows, so only this many of an excerpt are looked up.
LOOKED_UP_SEGMENTS = 24
HITS = 400  # For an excerpt.
STARTS = 64  # Rescored along an excerpt.
SLID_TRACKS = 3  # Unless the first is settled.
# Chance matches come from like music far more than from rounding. Counting this share of a compact vector's error
# admitted as many one-second strangers as int8 did, on the training music.
ROUNDING_SHARE = 1 / 8
SURVEY_SEGMENTS = 55  # Share the effort that a lookup gives to one clip.


class _Compared(NamedTuple):
    """The stored vectors along each start, and their similarities to the clip's."""

    starts: Int[np.ndarray, " starts"]
    references: Float[np.ndarray, "starts segments dim"]
    similarities: Float[np.ndarray, "starts segments"]


@dataclasses.dataclass(frozen=True)
class VectorMatcher:
    catalogue: Catalogue
    lookup: Lookup
    aligner: str
    scale: Scale
    excerpt_seconds: float = align.EXCERPT_SECONDS

    @property
    def same_audio(self) -> float:
        return float(self._fit(np.array(self.scale.same_audio)))

    @property
    def least_votes(self) -> float:
        return 4 * self.same_audio**3

    def align(self, excerpt: Vectors, top: int, is_settled: Callable[[Evidence], bool]) -> Aligned:
        stride = self.scale.clip_stride
        if stride > 1 and len(excerpt.hops) > 1 and not np.any(excerpt.hops % stride):  # Its segments overlap less.
            scale = self.scale._replace(segment_hops=max(1, self.scale.segment_hops // stride), clip_stride=1)
            return dataclasses.replace(self, scale=scale).align(excerpt, top, is_settled)
        asked, voters = self._asked(excerpt)
        compared, settled = None, False
        for hits in self._looks(asked, max(HITS, 8 * top) // len(asked.hops) + 8):
            if len(hits.rows):
                proposed = self.catalogue.places_of(hits.rows) - asked.hops[hits.segments]
                weights = np.maximum(hits.similarities, 0) ** 3
                starts = align.propose(proposed, weights, max(STARTS, align.STARTS_PER_TRACK * top))
                compared = self._compare(excerpt, starts)
                best = self._best_of_each_track(compared)
                if settled := is_settled(next(self._weigh_each(excerpt, compared, best[:1]))):
                    break
        if compared is None:
            return Aligned([], hits.examined)
        if self.aligner == "vote":
            leaders = align.vote(proposed, voters[hits.segments], hits.similarities)[: max(STARTS, top)]
        else:
            slid = starts[best[: 1 if settled else SLID_TRACKS]].tolist()
            leaders = np.array([align.slide(self.catalogue, excerpt, start, self.scale) for start in slid])
            leaders = leaders[~np.isin(leaders, slid)]
        if len(leaders):
            compared = _Compared(*map(np.concatenate, zip(self._compare(excerpt, leaders), compared, strict=True)))
            best = np.arange(len(leaders)) if self.aligner == "vote" else self._best_of_each_track(compared)
        found = zip(compared.starts[best].tolist(), self._weigh_each(excerpt, compared, best[:top]), strict=False)
        return Aligned(list(found), hits.examined)

    def locate(self, clip: Vectors, starts: list[int]) -> float:
        return align.locate(self.catalogue, clip, starts, self.scale)

    def survey(self, clip: Vectors, count: int) -> Proposals:
        bundling, found = self.catalogue.layout.bundling, []
        for first in range(0, len(clip.hops), SURVEY_SEGMENTS):
            some = select(clip, slice(first, first + SURVEY_SEGMENTS))
            asked, hops = bundling.probes(some, whole_blocks=False) if bundling else (some, some.hops)
            hits = self.lookup(asked.vectors, asked.relaxed_codes, count)
            starts = self.catalogue.places_of(hits.rows) - asked.hops[hits.segments]
            found.append((hops[hits.segments], starts, np.maximum(self._fit(hits.similarities), 0) ** 3))
        hops, starts, weights = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(hops, kind="stable")
        return Proposals(hops[order], starts[order], weights[order])

    def grid(self, clip: Vectors, places: range) -> tuple[np.ndarray, np.ndarray]:
        return clip.hops, clip.vectors @ self.catalogue.vectors_at(np.arange(places.start, places.stop)).T

    def follow(self, clip: Vectors, start: int) -> tuple[np.ndarray, np.ndarray]:
        return clip.hops, self._fit(self._compare(clip, np.array([start])).similarities[0])

    def _fit(self, similarities: np.ndarray) -> np.ndarray:
        return np.minimum((similarities - self.scale.baseline) / (1 - self.scale.baseline), 1)

    def _asked(self, excerpt: Vectors) -> tuple[Vectors, np.ndarray]:
        """What to look up, and the hop of the segment that each stands for. The paper's aligners use every segment."""
        if self.aligner == "sum":
            excerpt = select(excerpt, slice(None, None, -(-len(excerpt.hops) // LOOKED_UP_SEGMENTS)))
        bundling = self.catalogue.layout.bundling
        return bundling.probes(excerpt, self.aligner == "blocks") if bundling else (excerpt, excerpt.hops)

    def _looks(self, asked: Vectors, count: int) -> Iterator[Hits]:
        if hasattr(self.lookup, "widening") and self.aligner == "sum":
            return cast(Widening, self.lookup).widening(asked.vectors, asked.relaxed_codes, count)
        return iter([self.lookup(asked.vectors, asked.relaxed_codes, count)])

    def _compare(self, clip: Vectors, starts: Int[np.ndarray, " starts"]) -> _Compared:
        places = starts[:, None] + clip.hops
        references = self.catalogue.vectors_at(places)
        similarities = np.vecdot(references, clip.vectors)
        if bundling := self.catalogue.layout.bundling:  # A segment that is not counted stands at the others' mean.
            counted = bundling.counted(hop_of(places), self.aligner == "blocks")
            means = (similarities * counted).sum(axis=1, keepdims=True) / counted.sum(axis=1, keepdims=True).clip(1)
            similarities = np.where(counted, similarities, means)
        return _Compared(starts, references, similarities)

    def _best_of_each_track(self, compared: _Compared) -> np.ndarray:
        """The position of each track's best supported start, the strongest track first."""
        starts, _, similarities = compared
        best = align.first_of_each_track(starts, np.argsort(-align.support(similarities, self.scale), kind="stable"))
        return best[np.argsort(-align.best_stretch(similarities[best], self.scale)[0], kind="stable")]

    def _weigh_each(self, clip: Vectors, compared: _Compared, positions: np.ndarray) -> Iterator[VectorEvidence]:
        starts, references, similarities = compared
        _, firsts, lengths = align.best_stretch(similarities[positions], self.scale)
        for chosen, first, length in zip(positions.tolist(), firsts.tolist(), lengths.tolist(), strict=True):
            stretch = slice(first, first + length)
            within = _Compared(starts, references[:, stretch], similarities[:, stretch])
            evidence = self._weigh(clip.vectors[stretch], within, chosen)
            yield self._allow_for_storage(evidence._replace(clip_segments=len(clip.hops)))

    def _weigh(self, clip: Float[np.ndarray, "stretch dim"], compared: _Compared, chosen: int) -> VectorEvidence:
        """The evidence for alignment `chosen` against the others."""
        starts, references, similarities = compared
        own, tracks, scores = references[chosen], track_of(starts), similarities.mean(axis=1)
        energy = np.vdot(own, own) / (1 + self.catalogue.layout.rounding)
        different = references.reshape(len(references), -1) @ own.ravel() < self.scale.same_audio * energy
        others = np.flatnonzero(different & (tracks != tracks[chosen]))
        field = scores[align.first_of_each_track(starts, others[np.argsort(-scores[others])])[:FIELD_SIZE]]
        # A tiny catalogue may offer no rival, and unrelated audio would reach the baseline.
        field = np.maximum(
            field if len(field) else scores[different].max(initial=0, keepdims=True), self.scale.baseline
        )
        own_mean = own.mean(axis=0)
        clip_change, own_change = clip - clip.mean(axis=0), own - own_mean
        motion = np.vdot(clip_change, own_change) / (np.linalg.norm(clip_change) * np.linalg.norm(own_change) + 1e-6)
        return VectorEvidence(
            score=float(scores[chosen]),
            rival=float(field[0]),
            field=float(field.mean()),
            motion=float(motion),
            stillness=float(np.linalg.norm(own_mean)),
            stretch_segments=len(clip),
            segment_hops=self.scale.segment_hops,
        )

    def _allow_for_storage(self, evidence: VectorEvidence) -> VectorEvidence:
        """The calibration knows only whole, single vectors, so chance must look no better here than with those."""
        layout = self.catalogue.layout
        if layout.bundle == "decimate":
            evidence = evidence._replace(segment_hops=max(evidence.segment_hops, layout.block))
        if layout.bundle != "hrr" and not layout.rounding:
            return evidence
        overlap = float(uncertainty(evidence.stretch_segments, evidence.segment_hops)) ** 2
        chance = (self.scale.baseline / 2) ** 2 * overlap  # The variance of a stretch's score on unrelated audio.
        # Each position has crosstalk of its own, which repeats from block to block while the segments overlap.
        positions = layout.block if layout.bundle == "hrr" else 1
        noise = (positions * (1 + ROUNDING_SHARE * layout.rounding) - 1) / layout.dim
        noise *= max(1 / evidence.stretch_segments, overlap / positions if positions > 1 else 0)
        return evidence._replace(discount=(chance / (chance + noise)) ** 0.5)
