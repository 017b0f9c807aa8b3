"""Finds the tracks that one window may hold, with as little looking as its evidence allows."""

import functools
import itertools
import threading
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from afp_jax.lookup.nearest_in_bucket import NearestInBucket
from afp_jax.lookup.postings import Postings
from afp_jax.lookup.registry import LOOKUPS
from afp_jax.matching import candidates
from afp_jax.matching.aligners import Jaccard
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.cohort import Cohort, scale_in
from afp_jax.matching.findings import Finding, Weighing
from afp_jax.matching.key_scores import KeyScorer, key_likeness, key_scale
from afp_jax.matching.request import Request, resolve
from afp_jax.matching.scan import Scan
from afp_jax.matching.scores import Scorer, VectorScorer, vector_likeness
from afp_jax.matching.settings import Settings
from afp_jax.methods.fingerprints import Fingerprints, Keys, Scale
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.places import first_place, track_of

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter


class Found(NamedTuple):
    """The findings of a window, the best first, and the number of fingerprints that were read for them."""

    findings: list[Finding]
    examined: int = 0
    is_ranked: bool = False  # Whether a paper's aligner has decided their order.


class Searcher:
    """Searches one state of a catalogue, and keeps the `lookups` that it is given or builds."""

    def __init__(
        self,
        catalogue: Catalogue,
        fingerprinter: "AnyFingerprinter",
        calibration: Calibration,
        lookups: Mapping[str, Any] | None = None,
        settings: Settings = Settings(),  # noqa: B008
    ) -> None:
        self.catalogue, self.fingerprinter, self.calibration = catalogue, fingerprinter, calibration
        self.lookups, self.settings = dict(lookups or {}), settings
        self._building, self._scan = threading.Lock(), Scan(catalogue, settings.exact_rows)

    def __call__(
        self, query: Fingerprints, top: int, lookup: str | None = None, aligner: str | None = None
    ) -> list[Finding]:
        """Finds up to `top` tracks for a query that is one window."""
        if not (len(self.catalogue) and len(query.hops)):
            return []
        return self.find(query, self.scorer(query, aligner), Request(lookup, aligner, top)).findings[:top]

    @functools.cached_property
    def scale(self) -> Scale:
        """How to read the similarities in this catalogue."""
        model = self.fingerprinter
        return scale_in(self.catalogue, model.scale) if model.scale else key_scale(model.hop_seconds)

    @functools.cached_property
    def cohort(self) -> Cohort:
        return Cohort.of(self.catalogue)

    def lookup(self, name: str | None = None) -> Any:
        """Gives a lookup, which is built when it is first asked for."""
        name = resolve(self.catalogue.layout, name, None)[0]
        with self._building:
            if name not in self.lookups:
                self.lookups[name] = (
                    LOOKUPS[name](self.catalogue) if name in LOOKUPS else Postings(self.catalogue.codes)
                )
        return self.lookups[name]

    def scorer(self, query: Fingerprints, aligner: str | None = None) -> Scorer:
        """Prepares a query that has fingerprints."""
        if isinstance(query, Keys):
            return KeyScorer(self.catalogue, self.lookup(), self.scale, query)
        whole_blocks = aligner in ("blocks", "sequence")
        return VectorScorer(self.catalogue, self.cohort, self.scale, query, self.settings, whole_blocks)

    def find(self, query: Fingerprints, scorer: Scorer, request: Request, widening: int = 1) -> Found:
        """Looks ever wider, until the best track is accepted or hopeless."""
        hits = widening * max(self.settings.hits, 8 * request.top)
        count = widening * max(self.settings.alignments, 4 * request.top)
        findings, kept, ranked, examined = list[Finding](), np.zeros(0, int), None, 0
        for proposals in self._looks(query, scorer, request, hits):
            starts, examined = np.union1d(kept, proposals.best(count)), max(examined, proposals.examined)
            ranked = None if proposals.ranked is None else proposals.ranked[: max(request.top, count // 8)]
            starts = starts if ranked is None else np.union1d(starts, ranked)
            starts = starts[track_of(starts) != request.without]
            if not len(starts):
                continue
            weighing = Weighing(
                scorer, starts, self.catalogue, self.scale, self.settings, self.fingerprinter.hop_seconds
            )
            if weighing.copies >= count // 8 and hits < len(self.catalogue):  # Copies may have crowded out each other.
                return self.find(query, scorer, request, 4 * widening)
            if request.aligner == "blocks":  # Each start counts other segments, so a path may not change between them.
                ranked = weighing.starts[weighing.leaders[: max(request.top, count // 8)]]
            findings, kept = list(self._findings(weighing, ranked, request)), weighing.starts[: count // 4]
            if findings and not request.hopeless <= findings[0].log_odds < self.settings.stop_log_odds:
                break
        wanted = [one for rank, one in enumerate(findings) if rank < request.top or self.may_be_right(one.log_odds)]
        return Found(wanted, examined, ranked is not None)

    def may_be_right(self, log_odds: float) -> bool:
        return log_odds >= self.settings.doubtful

    def likeness(
        self, track: int, positions: np.ndarray, other: int, other_positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gives the similarity of two tracks at these times of each, and the least that an exact copy would have."""
        model = self.fingerprinter
        places, others = (
            first_place(number) + np.rint((times - model.reach_seconds / 2) / model.hop_seconds).astype(int)
            for number, times in ((track, positions), (other, other_positions))
        )
        if not self.catalogue.dim:
            shares = key_likeness(self.catalogue, places, others, self.scale.segment_hops)
            return shares, np.full(len(shares), 0.5)  # Another framing of the same audio keeps about half of its keys.
        apart = (other_positions - positions) / model.hop_seconds
        similarities, of_copies = vector_likeness(self.catalogue, places, others, np.abs(apart - np.rint(apart)))
        is_exact = not (self.catalogue.layout.rounding or self.catalogue.layout.bundle)
        return similarities, of_copies if is_exact else np.minimum(of_copies, self.scale.same_audio)

    def _looks(
        self, query: Fingerprints, scorer: Scorer, request: Request, hits: int
    ) -> Iterator[candidates.Proposals]:
        catalogue, lookup = self.catalogue, self.lookup(request.lookup)
        aligner = resolve(catalogue.layout, request.lookup, request.aligner)[1]
        if isinstance(query, Keys):
            rule = self._jaccard if aligner == "jaccard" else self._nearest_in_bucket
            yield from candidates.of_keys(catalogue, lookup, rule, query, hits)
            return
        looks = candidates.of_vectors(catalogue, lookup, aligner, query, hits)
        if request.lookup in (None, "exact") and aligner == "sum" and not catalogue.layout.bundle:
            assert isinstance(scorer, VectorScorer)
            yield next(looks)  # The scan finds all that a wider look would.
            yield self._scan(scorer, self.cohort, hits)
        else:
            yield from looks

    def _findings(self, weighing: Weighing, ranked: np.ndarray | None, request: Request) -> Iterator[Finding]:
        """Gives the tracks that are wanted or may be right. A paper's aligner decides their starts and their order."""

        def finding_at(position: int) -> Finding:
            height, evidence = weighing.evidence(position, request.tries)
            return Finding([int(weighing.starts[position])], height, evidence, self.calibration.log_odds(evidence))

        positions = weighing.leaders if ranked is None else np.nonzero(ranked[:, None] == weighing.starts)[1]
        for rank, finding in enumerate(map(finding_at, positions.tolist())):
            if self.may_be_right(finding.log_odds) and ranked is None:  # The window may hold several parts of it.
                others = np.flatnonzero(track_of(weighing.starts) == finding.track)[1 : candidates.MAX_PLACES].tolist()
                likely = itertools.takewhile(lambda one: self.may_be_right(one.log_odds), map(finding_at, others))
                finding.starts.extend(one.starts[0] for one in likely)
            if rank < max(1, request.top) or self.may_be_right(finding.log_odds):
                yield finding
            elif ranked is None:
                return

    @functools.cached_property
    def _jaccard(self) -> Jaccard:
        return Jaccard(self.catalogue)

    @functools.cached_property
    def _nearest_in_bucket(self) -> NearestInBucket | None:
        """The lookup of a model that stores landmarks and learns their addresses."""
        tables = getattr(self.fingerprinter, "tables", {})
        return NearestInBucket(self.catalogue.codes, **tables) if "addresses" in tables else None
