"""One clip against a catalogue, excerpt by excerpt, whatever the kind of fingerprint."""

import collections
import math
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from afp_jax.audio.unwarp import Warp
from afp_jax.errors import OptionError
from afp_jax.lookup.postings import Postings
from afp_jax.lookup.registry import LOOKUPS
from afp_jax.matching.confidence import Calibration, probability
from afp_jax.matching.evidence import Evidence
from afp_jax.matching.keys import KEY_ALIGNERS, KeyMatcher
from afp_jax.matching.matcher import Matcher
from afp_jax.matching.vectors import VECTOR_ALIGNERS, VectorMatcher
from afp_jax.methods.fingerprints import Fingerprints, Kind, Purpose, select
from afp_jax.results import Candidate, Result
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import Layout
from afp_jax.store.places import track_of

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

ALL_LOOKUPS = (*LOOKUPS, "postings")
ALL_ALIGNERS = tuple(dict.fromkeys(VECTOR_ALIGNERS + KEY_ALIGNERS))
LOCATED_STARTS = 8
# A first look with these log odds ends the search. It has met fewer rivals than the calibration expects, so this lies
# far above the threshold of a match.
SURE_LOG_ODDS = 7.0


class Finding(NamedTuple):
    track: int
    offset_hops: float
    evidence: Evidence
    log_odds: float
    examined: int  # By the whole search.
    warp: Warp = Warp()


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


def purpose_for(layout: Layout, aligner: str | None = None) -> Purpose:
    """Bundles and the papers' aligners use every segment of a clip."""
    return Purpose.CLIP if layout.bundle or aligner not in (None, "sum") else Purpose.QUICK_CLIP


class Searcher:
    """Searches one state of a catalogue, and keeps the lookups that it builds."""

    def __init__(self, catalogue: Catalogue, fingerprinter: "AnyFingerprinter", calibration: Calibration) -> None:
        self.catalogue, self.fingerprinter, self.calibration = catalogue, fingerprinter, calibration
        self.lookups: dict[str, Any] = {}
        self._matchers: dict[tuple[str, str, bool], Matcher] = {}
        self._building = threading.Lock()

    def __call__(
        self,
        clip: Fingerprints,
        top: int,
        lookup: str | None = None,
        aligner: str | None = None,
        tries: float = 1,
        hopeless: float = -math.inf,
    ) -> list[Finding]:
        """Up to `top` distinct tracks, best first.

        The clip is one of `tries`, which lowers its odds. A first look with log odds under `hopeless` is the last.
        """
        if not len(self.catalogue):
            return []
        matcher, hop_seconds = self.matcher(lookup, aligner), self.fingerprinter.hop_seconds
        excerpts = list(_excerpts(clip, round(matcher.excerpt_seconds / hop_seconds)))  # type: ignore[type-var]
        log_places = math.log10(10 * hop_seconds * self.catalogue.hops * max(1, len(excerpts)))

        def odds(evidence: Evidence) -> float:
            return self.calibration.log_odds(evidence._replace(log_places=log_places)) - math.log(tries)

        def is_settled(evidence: Evidence) -> bool:
            return not hopeless <= odds(evidence) < SURE_LOG_ODDS

        by_track, examined = collections.defaultdict(list), 0
        for excerpt in excerpts:
            ceiling, aligned = np.inf, matcher.align(excerpt, top, is_settled)
            examined += aligned.examined
            for start, evidence in aligned.starts:
                ceiling = min(ceiling, odds(evidence))  # No surer than a better candidate.
                by_track[track_of(start)].append((ceiling, start, evidence._replace(log_places=log_places)))
        for found in by_track.values():
            found.sort(key=lambda one: -one[0])
        findings = []
        for track, found in sorted(by_track.items(), key=lambda item: -item[1][0][0])[:top]:
            starts = list(dict.fromkeys(start for _, start, _ in found))[:LOCATED_STARTS]
            log_odds, _, evidence = found[0]
            findings.append(Finding(track, matcher.locate(clip, starts), evidence, log_odds, examined))
        return findings

    def offset(self, finding: Finding) -> float:
        """In seconds."""
        return finding.offset_hops * self.fingerprinter.hop_seconds + self.calibration.lag(finding.evidence)

    def result(self, findings: list[Finding], min_confidence: float) -> Result:
        candidates = []
        for finding in findings:
            track, confidence = self.catalogue.tracks[finding.track], float(probability(finding.log_odds))
            figures = self.offset(finding), min(1.0, finding.evidence.score), confidence, *finding.warp
            candidates.append(Candidate(track.track, *figures, track.title, track.artist))
        is_sure = candidates and candidates[0].confidence >= min_confidence
        return Result(candidates[0] if is_sure else None, tuple(candidates), findings[0].examined if findings else 0)

    def matcher(self, lookup: str | None = None, aligner: str | None = None) -> Matcher:
        """Of a catalogue that is not empty. A lookup that is named works alone, and only `exact` is as thorough."""
        catalogue, scale = self.catalogue, self.fingerprinter.scale
        whole_clips = self.calibration.knows_whole_clips
        thorough = whole_clips and lookup in (None, "exact") and aligner in (None, "sum")
        lookup, aligner = resolve(catalogue.layout, lookup, aligner)
        with self._building:
            if lookup not in self.lookups:
                self.lookups[lookup] = LOOKUPS[lookup](catalogue) if scale else Postings(catalogue.codes)
            if (lookup, aligner, thorough) not in self._matchers:
                built = self.lookups[lookup]
                self._matchers[lookup, aligner, thorough] = (
                    VectorMatcher(catalogue, built, aligner, scale, whole_clips=whole_clips, thorough=thorough)
                    if scale
                    else KeyMatcher(catalogue, built, aligner)
                )
        return self._matchers[lookup, aligner, thorough]


def _excerpts(clip: Kind, size: int) -> Iterator[Kind]:
    """Of `size` hops, overlapping by half or more. A long silence ends one too."""
    for run in np.split(clip.hops, np.flatnonzero(np.diff(clip.hops) > size // 4) + 1) if len(clip.hops) else []:
        spare = max(0, run[-1] + 1 - run[0] - size)
        for first in np.linspace(run[0], run[0] + spare, 1 + -(-2 * spare // size)).astype(int):
            yield select(clip, slice(*np.searchsorted(clip.hops, [first, min(first + size, run[-1] + 1)])))
