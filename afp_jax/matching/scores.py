"""Scores a query's segments against the references along some alignments. Storage and bundling end here.

An alignment is named by its start, which is the catalogue's place for the query's hop 0.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from afp_jax.matching.cohort import Cohort
from afp_jax.matching.settings import Settings
from afp_jax.methods.fingerprints import Scale, Vectors
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.places import hop_of


class Scores(NamedTuple):
    """What each segment says of each alignment.

    Attributes:
      z: It has a mean of 0 and a deviation of about 1 for unrelated audio.
      weight: How much of an independent observation the segment is, from 0 to 1. It is near 0 for a steady sound.
      similarity: The cosine of two vectors, or the share of the reference's keys that the query has.
    """

    z: Float[np.ndarray, "alignments segments"]
    weight: Float[np.ndarray, "alignments segments"]
    similarity: Float[np.ndarray, "alignments segments"]


def log_likelihood_ratio(z: np.ndarray, weight: np.ndarray, mean: float) -> np.ndarray:
    """Weighs a z-score with this mean against one with a mean of 0."""
    return weight * mean * (z - mean / 2)


def pooled(total: np.ndarray, weight: np.ndarray, settings: Settings) -> np.ndarray:
    """Gives the z-score of a run of segments, from the sums of their weighted z-scores and of their weights."""
    return total / np.sqrt(weight + settings.prior_weight)


# Gives the similarity of each alignment's reference to that of one alignment, along a run of segments.
Likeness = Callable[[int, slice], Float[np.ndarray, " alignments"]]


class Scorer(Protocol):
    """Compares one query with a catalogue, whether the fingerprints are vectors or keys."""

    hops: np.ndarray  # These are the hops of the query's segments.
    capacity: float  # This is the sum of their weights if nothing is steady.

    def __call__(self, starts: Int[np.ndarray, " alignments"]) -> tuple[Scores, Likeness]:
        """Scores these alignments, and can tell which of them hold the same audio."""

    def refined(self, starts: Int[np.ndarray, " alignments"]) -> tuple[Scores, Float[np.ndarray, " alignments"]]:
        """Scores each alignment where it fits best nearby, and gives those shifts in hops."""

    def totals(self, first: int, last: int) -> tuple[Int[np.ndarray, " some"], Float[np.ndarray, " some"]]:
        """Gives the starts that overlap the places from `first` to `last` of one track, and a quick score of each."""

    def grid(self, places: range) -> Float[np.ndarray, "segments places"]:
        """Gives the similarity of each segment to each place."""


class VectorScorer:
    """Whitens a query against itself, so that what it repeats counts once, and normalises it against the cohort.

    That removes steady noise, held notes and tones. It also favours the ends, whose sound fewer segments share.
    With `whole_blocks`, only the segments that fill a bundle count.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        cohort: Cohort,
        scale: Scale,
        query: Vectors,
        settings: Settings,
        whole_blocks: bool = False,
    ) -> None:
        self._catalogue, self._vectors, self._whole_blocks = catalogue, query.vectors, whole_blocks
        self.hops, self._baseline = query.hops, scale.baseline
        centred = query.vectors - cohort.mean
        centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
        alike = (centred @ centred.T) ** 2 + settings.ridge * np.eye(len(centred), dtype=np.float32)
        novel = (1 + settings.ridge) * np.linalg.solve(alike, centred)
        # Segments that overlap by more than three fifths tell no more than fewer would.
        self.capacity = 1 + np.minimum(1, 2.5 * np.diff(self.hops) / scale.segment_hops).sum()
        density = self.capacity / len(self.hops)
        energy = np.vecdot(novel, novel)
        self._weight = (density * energy / (energy + settings.novelty**2)).astype(np.float32)
        filters = novel @ cohort.metric
        self._filters = filters / np.sqrt(np.vecdot(filters @ cohort.covariance, filters) + 1e-20)[:, None]
        self._chance = self._filters @ cohort.mean
        self.template = self._filters * self._weight[:, None]  # Its product with a reference ranks the alignments.

    def __call__(self, starts: Int[np.ndarray, " alignments"]) -> tuple[Scores, Likeness]:
        references = self._catalogue.vectors_at(starts[:, None] + self.hops)

        def likeness(chosen: int, run: slice) -> np.ndarray:
            own = references[chosen, run].ravel()
            products = references[:, run].reshape(len(starts), -1) @ own
            return products * (1 + self._catalogue.layout.rounding) / (own @ own + 1e-9)

        return self._scores(starts, references), likeness

    def refined(self, starts: Int[np.ndarray, " alignments"]) -> tuple[Scores, Float[np.ndarray, " alignments"]]:
        """The best place is the peak of a parabola through three starts. It is scored on a blend of two references."""
        references = self._catalogue.vectors_at(np.add.outer([-1, 0, 1], starts)[..., None] + self.hops)
        similarity = np.vecdot(references, self._vectors)
        # A similarity of zero is a place with no fingerprint, which says nothing about the shape of the peak.
        heard = (similarity != 0).all(axis=0) * np.maximum(similarity[1] - self._baseline, 1e-3)
        before, here, after = np.vecdot(similarity, heard)
        curvature = 2 * here - before - after
        shifts = np.clip((after - before) / np.where(curvature > 0, 2 * curvature, np.inf), -1, 1)

        nearest, rows = np.rint(shifts).astype(int), np.arange(len(starts))
        near, far = references[1 + nearest, rows], references[1 + nearest + np.sign(shifts - nearest).astype(int), rows]
        share = (np.abs(shifts - nearest)[:, None] * far.any(axis=2))[..., None].astype(np.float32)
        blend = (1 - share) * near + share * far
        blend *= np.sqrt(np.vecdot(near, near) / (np.vecdot(blend, blend) + 1e-12))[..., None]
        return self._scores(starts + nearest, blend), shifts

    def totals(self, first: int, last: int) -> tuple[Int[np.ndarray, " some"], Float[np.ndarray, " some"]]:
        block_rows = 2048  # Their vectors and similarities fit the cache.
        blocks = (np.arange(at, min(at + block_rows, last + 1)) for at in range(first, last + 1, block_rows))
        totals = slide(self.template, self.hops, map(self._catalogue.vectors_at, blocks), last + 1 - first)
        return first - self.hops[-1] + np.arange(len(totals)), totals

    def grid(self, places: range) -> Float[np.ndarray, "segments places"]:
        return self._vectors @ self._catalogue.vectors_at(np.arange(places.start, places.stop)).T

    def _scores(
        self, starts: Int[np.ndarray, " alignments"], references: Float[np.ndarray, "alignments segments dim"]
    ) -> Scores:
        similarity = np.vecdot(references, self._vectors)
        z = np.vecdot(references, self._filters) - self._chance * (similarity != 0)
        weight = np.broadcast_to(self._weight, z.shape)
        if bundling := self._catalogue.layout.bundling:
            weight = weight * bundling.counted(hop_of(starts[:, None] + self.hops), self._whole_blocks)
        return Scores(z, weight, similarity)


def slide(
    template: Float[np.ndarray, "segments dim"],
    hops: Int[np.ndarray, " segments"],
    blocks: Iterable[Float[np.ndarray, "block dim"]],
    rows: int,
    step: int = 1,
) -> Float[np.ndarray, " starts"]:
    """Sums a template's products with rows that lie `step` hops apart. Sum `i` has its last segment at hop `i`."""
    delays = (hops[-1] - hops).tolist()
    totals, first = np.zeros(step * rows + delays[0], np.float32), 0
    for block in blocks:
        for delay, products in zip(delays, template @ block.T, strict=True):
            totals[first + delay : first + delay + step * len(block) : step] += products
        first += step * len(block)
    return totals


def vector_likeness(
    catalogue: Catalogue, places: Int[np.ndarray, " frames"], others: Int[np.ndarray, " frames"], misses: np.ndarray
) -> tuple[Float[np.ndarray, " frames"], Float[np.ndarray, " frames"]]:
    """Gives the similarity of two references at each pair of places, and the least that an exact copy would have.

    A copy's hops may fall between the original's, by `misses` of a hop. That costs more the faster the sound changes.
    """
    own, other = (catalogue.vectors_at(one[:, None] + np.arange(-1, 2)) for one in (places, others))
    for vectors in (own, other):
        vectors /= np.linalg.norm(vectors, axis=2, keepdims=True) + 1e-9
    next_hop = np.vecdot(own[:, ::2], own[:, 1:2]).min(axis=1)
    return (own @ other.mT)[:, 1].max(axis=1), 1 - np.minimum(misses / 0.35, 1) * (1 - next_hop) / 2
