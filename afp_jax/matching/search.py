"""One clip against a catalogue, excerpt by excerpt, whatever the kind of fingerprint."""

import collections
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from afp_jax.errors import OptionError
from afp_jax.lookup.postings import Postings
from afp_jax.lookup.registry import LOOKUPS
from afp_jax.matching.confidence import Calibration
from afp_jax.matching.evidence import Evidence
from afp_jax.matching.keys import KEY_ALIGNERS, KeyMatcher
from afp_jax.matching.vectors import VECTOR_ALIGNERS, VectorMatcher
from afp_jax.methods.fingerprints import Fingerprints, Kind, select
from afp_jax.store.catalogue import Catalogue, track_of
from afp_jax.store.layout import Layout

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

ALL_LOOKUPS = (*LOOKUPS, "postings")
ALL_ALIGNERS = tuple(dict.fromkeys(VECTOR_ALIGNERS + KEY_ALIGNERS))
LOCATED_STARTS = 8


class Matcher(Protocol):
    """Lays a clip along tracks. An alignment is named by its start: the catalogue place of the clip's hop 0."""

    @property
    def excerpt_seconds(self) -> float:
        """A longer clip is cut up, which bounds memory and keeps it within what the confidence was calibrated on."""

    def align(self, excerpt: Any, top: int) -> Iterator[tuple[int, Evidence]]:
        """The best start in each of up to `top` tracks, best first."""

    def locate(self, clip: Any, starts: list[int]) -> float:
        """The offset in hops of the best of `starts`, which lie in one track."""


class Finding(NamedTuple):
    track: int
    offset_hops: float
    evidence: Evidence
    log_odds: float


def resolve(layout: Layout, lookup: str | None, aligner: str | None) -> tuple[str, str]:
    """The lookup and the aligner to use on fingerprints of this layout. None asks for the default."""
    lookups: tuple[str, ...] = ("postings",)
    aligners: tuple[str, ...] = KEY_ALIGNERS
    if layout.dim:
        lookups = tuple(name for name in LOOKUPS if layout.bits or name != "hash")
        aligners = tuple(name for name in VECTOR_ALIGNERS if layout.bundle or name != "blocks")
    for what, name, names in (("lookup", lookup, lookups), ("aligner", aligner, aligners)):
        if name is not None and name not in names:
            raise OptionError(f"{what} must be one of {', '.join(names)} for this index, not {name!r}")
    return lookup or lookups[0], aligner or aligners[0]


class Searcher:
    """Searches one state of a catalogue, and keeps the lookups that it builds."""

    def __init__(self, catalogue: Catalogue, fingerprinter: "AnyFingerprinter", calibration: Calibration) -> None:
        self.catalogue, self._fingerprinter, self._calibration = catalogue, fingerprinter, calibration
        self._lookups: dict[str, Any] = {}
        self._matchers: dict[tuple[str, str], Matcher] = {}

    def __call__(
        self, clip: Fingerprints, top: int, lookup: str | None = None, aligner: str | None = None
    ) -> list[Finding]:
        """Up to `top` distinct tracks, best first."""
        options = resolve(self.catalogue.layout, lookup, aligner)
        if not len(self.catalogue):
            return []
        matcher, hop_seconds = self._matcher(*options), self._fingerprinter.hop_seconds
        excerpts = list(_excerpts(clip, round(matcher.excerpt_seconds / hop_seconds)))  # type: ignore[type-var]
        log_places = math.log10(10 * hop_seconds * self.catalogue.hops * max(1, len(excerpts)))
        by_track = collections.defaultdict(list)
        for excerpt in excerpts:
            ceiling = np.inf
            for start, evidence in matcher.align(excerpt, top):
                evidence = evidence._replace(log_places=log_places)
                ceiling = min(ceiling, self._calibration.log_odds(evidence))  # No surer than a better candidate.
                by_track[int(track_of(np.array(start)))].append((ceiling, start, evidence))
        for found in by_track.values():
            found.sort(key=lambda one: -one[0])
        findings = []
        for track, found in sorted(by_track.items(), key=lambda item: -item[1][0][0])[:top]:
            starts = list(dict.fromkeys(start for _, start, _ in found))[:LOCATED_STARTS]
            log_odds, _, evidence = found[0]
            findings.append(Finding(track, matcher.locate(clip, starts), evidence, log_odds))
        return findings

    def lookup(self, name: str) -> Any:
        if name not in self._lookups:
            self._lookups[name] = (
                LOOKUPS[name](self.catalogue) if self.catalogue.dim else Postings(self.catalogue.codes)
            )
        return self._lookups[name]

    def _matcher(self, lookup: str, aligner: str) -> Matcher:
        if (lookup, aligner) not in self._matchers:
            catalogue, model, built = self.catalogue, self._fingerprinter, self.lookup(lookup)
            self._matchers[lookup, aligner] = (
                VectorMatcher(catalogue, built, aligner, model.scale)
                if model.scale
                else KeyMatcher(catalogue, built, aligner)
            )
        return self._matchers[lookup, aligner]


def _excerpts(clip: Kind, size: int) -> Iterator[Kind]:
    """Of `size` hops, overlapping by half or more. A long silence ends one too."""
    for run in np.split(clip.hops, np.flatnonzero(np.diff(clip.hops) > size // 4) + 1) if len(clip.hops) else []:
        spare = max(0, run[-1] + 1 - run[0] - size)
        for first in np.linspace(run[0], run[0] + spare, 1 + -(-2 * spare // size)).astype(int):
            yield select(clip, slice(*np.searchsorted(clip.hops, [first, min(first + size, run[-1] + 1)])))
