"""Finds the tracks that a sound may hold, excerpt by excerpt, and weighs the evidence for each."""

import collections
import dataclasses
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from afp_jax.audio.unwarp import Warp
from afp_jax.errors import OptionError
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.nearest_in_bucket import NearestInBucket
from afp_jax.lookup.postings import Postings
from afp_jax.lookup.registry import LOOKUPS
from afp_jax.matching.confidence import Calibration
from afp_jax.matching.evidence import Evidence
from afp_jax.matching.keys import KEY_ALIGNERS, KeyMatcher
from afp_jax.matching.matcher import Matcher, Verdict
from afp_jax.matching.scale import in_catalogue
from afp_jax.matching.sweep import Sweep
from afp_jax.matching.vectors import VECTOR_ALIGNERS, VectorMatcher
from afp_jax.methods.fingerprints import Fingerprints, Kind, Purpose, Scale, select
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import Layout
from afp_jax.store.places import hop_of, track_of

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

ALL_LOOKUPS = (*LOOKUPS, "postings")
ALL_ALIGNERS = tuple(dict.fromkeys(VECTOR_ALIGNERS + KEY_ALIGNERS))


@dataclasses.dataclass(frozen=True)
class Thresholds:
    """The log odds that decide how much work a find gets. They trade time against the last few hits.

    Attributes:
      sure: A first look that reaches this ends the search. It has met fewer rivals than the calibration expects, so
        this lies far above the threshold of a match.
      likely: After the table's wider look, this spares the catalogue a sweep. It is a confidence of 0.97.
      doubtful: From here on a track may be right, and earns a closer look.
      filler: A runner-up under this only fills the list of candidates, and is not followed.
    """

    sure: float = 7.0
    likely: float = 3.5
    doubtful: float = -3.0
    filler: float = -9.0


LOG_ODDS = Thresholds()


@dataclasses.dataclass(frozen=True)
class Effort:
    """Bounds the work of one search.

    Attributes:
      located_starts: The starts in one track that are compared along the whole clip.
      swept_rows: A clip that is still unsure is laid at every place of a catalogue up to this size, or about 29 hours.
      max_rivals: The tracks that one excerpt can be found in, unless more candidates are asked for.
    """

    located_starts: int = 8
    swept_rows: int = 1 << 20
    max_rivals: int = 64


EFFORT = Effort()


class Asking(NamedTuple):
    """How a sound is looked up."""

    lookup: str | None = None
    aligner: str | None = None
    tries: float = 1  # The sound is one of this many, which lowers its odds.
    hopeless: float = -math.inf  # A first look with lower log odds is the last.
    rivals: bool = True  # Whether every track that may be right is wanted, however few were asked for.

    @property
    def is_final(self) -> bool:
        """Whether the aligner's order and places are the answer, with no closer look."""
        return self.aligner == "sequence"


class _Lead(NamedTuple):
    start: int
    evidence: Evidence
    log_odds: float
    excerpt: tuple[int, int]


class Finding(NamedTuple):
    """A track that a sound may hold.

    Attributes:
      track: Its number in the catalogue.
      offset_hops: Where the sound's first hop lies in it.
      evidence: What speaks for it, in its surest excerpt.
      log_odds: The calibration's verdict on that evidence.
      examined: The fingerprints that the whole search read.
      excerpts: The first and last hop of each excerpt that may hold it. The one that gave the offset comes first.
      warp: The sound's tempo and pitch, as ratios to the track's.
    """

    track: int
    offset_hops: float
    evidence: Evidence
    log_odds: float
    examined: int
    excerpts: list[tuple[int, int]]
    warp: Warp = Warp()


def resolve(layout: Layout, lookup: str | None, aligner: str | None) -> tuple[str, str]:
    """The lookup and the aligner to use on fingerprints of this layout. None asks for the default."""
    lookups: tuple[str, ...] = ("postings",)
    aligners: tuple[str, ...] = KEY_ALIGNERS
    if layout.dim:
        lookups = tuple(name for name in LOOKUPS if layout.bits or name != "hash")
        unsuited = {"blocks": not layout.bundle, "sequence": layout.bits > 0}
        aligners = tuple(name for name in VECTOR_ALIGNERS if not unsuited.get(name))
    for what, name, names in (("lookup", lookup, lookups), ("aligner", aligner, aligners)):
        if name is not None and name not in names:
            raise OptionError(f"{what} must be one of {', '.join(names)} for this index, not {name!r}")
    return lookup or lookups[0], aligner or aligners[0]


def purpose_for(layout: Layout, aligner: str | None = None) -> Purpose:
    """A catalogue that lacks some segments needs all of a clip's, and so do the papers' aligners."""
    return Purpose.CLIP if layout.step > 1 or aligner not in (None, "sum") else Purpose.QUICK_CLIP


class Searcher:
    """Searches one state of a catalogue, and keeps the `lookups` that it is given or builds."""

    def __init__(
        self,
        catalogue: Catalogue,
        fingerprinter: "AnyFingerprinter",
        calibration: Calibration,
        lookups: Mapping[str, Any] | None = None,
    ) -> None:
        self.catalogue, self.fingerprinter, self.calibration = catalogue, fingerprinter, calibration
        self.lookups = dict(lookups or {})
        self._matchers: dict[tuple[str, str, bool], Matcher] = {}
        self._building = threading.Lock()
        self._sweep = Sweep(catalogue) if len(catalogue) <= EFFORT.swept_rows and not catalogue.layout.bundle else None

    def __call__(
        self, clip: Fingerprints, top: int, lookup: str | None = None, aligner: str | None = None
    ) -> list[Finding]:
        """Finds up to `top` distinct tracks, surest first."""
        return self.find(clip, top, Asking(lookup, aligner, rivals=False))

    def find(self, clip: Fingerprints, top: int, asking: Asking) -> list[Finding]:
        """The `top` surest tracks, surest first, and their rivals if `asking` wants them."""
        if not len(self.catalogue):
            return []
        matcher, hop_seconds = self.matcher(asking.lookup, asking.aligner), self.fingerprinter.hop_seconds
        excerpts = list(_excerpts(clip, round(matcher.excerpt_seconds / hop_seconds)))  # type: ignore[type-var]
        log_places = math.log10(10 * hop_seconds * self.catalogue.hops * max(1, len(excerpts)))

        def odds(evidence: Evidence) -> float:
            return self.calibration.log_odds(evidence._replace(log_places=log_places)) - math.log(asking.tries)

        by_track, examined = collections.defaultdict(list), 0
        for excerpt in excerpts:
            leads, read = _leads(matcher, excerpt, top, asking, odds)
            examined += read
            for lead in leads:
                by_track[track_of(lead.start)].append(lead)
        for leads in by_track.values():
            leads.sort(key=lambda lead: -lead.log_odds)
        findings = []
        for rank, leads in enumerate(sorted(by_track.values(), key=lambda leads: -leads[0].log_odds)):
            if rank < top or (asking.rivals and leads[0].log_odds >= LOG_ODDS.doubtful):
                starts = list(dict.fromkeys(lead.start for lead in leads))[: EFFORT.located_starts]
                least = max(asking.hopeless, LOG_ODDS.filler if rank else -math.inf)
                offset = matcher.locate(clip, starts) if leads[0].log_odds >= least else hop_of(starts[0])
                own = min(leads, key=lambda lead: round(abs(hop_of(lead.start) - offset)))
                heard = [own, *(lead for lead in leads if lead is not own and lead.log_odds >= LOG_ODDS.doubtful)]
                evidence = leads[0].evidence._replace(log_places=log_places)
                figures = offset, evidence, leads[0].log_odds, examined
                findings.append(Finding(track_of(own.start), *figures, [lead.excerpt for lead in heard]))
        return findings

    @functools.cached_property
    def tracer(self) -> Matcher:
        """A matcher that lays a sound along a known track, and so needs no lookup to be built."""
        if scale := self.scale:
            return VectorMatcher(self.catalogue, Exact(self.catalogue, on_host=True), "sum", scale)
        return self.matcher()

    def sounding(self, track: int) -> tuple[float, float]:
        """The times of a track at which its first fingerprint starts and its last one ends."""
        first, last = (hop_of(place) * self.fingerprinter.hop_seconds for place in self.catalogue.span(track))
        return first, last + self.fingerprinter.reach_seconds

    def matcher(self, lookup: str | None = None, aligner: str | None = None) -> Matcher:
        """Gives a matcher, if the catalogue is not empty.

        A lookup that is named works alone, and only `exact` is as thorough.
        """
        catalogue, scale = self.catalogue, self.scale
        whole_clips = self.calibration.knows_whole_clips
        thorough = whole_clips and lookup in (None, "exact") and aligner in (None, "sum")
        lookup, aligner = resolve(catalogue.layout, lookup, aligner)
        with self._building:
            if lookup not in self.lookups:
                self.lookups[lookup] = LOOKUPS[lookup](catalogue) if scale else Postings(catalogue.codes)
            if (lookup, aligner, thorough) not in self._matchers:
                built = self.lookups[lookup]
                sweep = self._sweep if thorough else None
                self._matchers[lookup, aligner, thorough] = (
                    VectorMatcher(
                        catalogue, built, aligner, scale, whole_clips=whole_clips, thorough=thorough, sweep=sweep
                    )
                    if scale
                    else KeyMatcher(catalogue, built, aligner, self._nearest_in_bucket())
                )
        return self._matchers[lookup, aligner, thorough]

    def _nearest_in_bucket(self) -> NearestInBucket | None:
        """The lookup of a model that stores landmarks and learns their addresses."""
        tables = getattr(self.fingerprinter, "tables", {})
        return NearestInBucket(self.catalogue.codes, **tables) if "addresses" in tables else None

    @functools.cached_property
    def scale(self) -> Scale | None:
        """How to read this catalogue's cosines, if it holds vectors."""
        return self.fingerprinter.scale and in_catalogue(self.fingerprinter.scale, self.catalogue)


def _leads(
    matcher: Matcher, excerpt: Fingerprints, top: int, asking: Asking, odds: Callable[[Evidence], float]
) -> tuple[list[_Lead], int]:
    """The leads of an excerpt, and the fingerprints read for them. It asks for more while the last may be right."""

    def judge(evidence: Evidence) -> Verdict:
        if not asking.hopeless <= (log_odds := odds(evidence)) < LOG_ODDS.sure:
            return Verdict.SETTLED
        return Verdict.LIKELY if log_odds >= LOG_ODDS.likely else Verdict.OPEN

    count, hops = max(top, 1 + asking.rivals), (int(excerpt.hops[0]), int(excerpt.hops[-1]))
    while True:
        aligned = matcher.align(excerpt, count, judge)
        # No track is surer than a better one.
        ceilings = itertools.accumulate((odds(evidence) for _, evidence in aligned.starts), min)
        leads = [_Lead(*found, log_odds, hops) for found, log_odds in zip(aligned.starts, ceilings, strict=True)]
        if not (asking.rivals and len(leads) == count < EFFORT.max_rivals and leads[-1].log_odds >= LOG_ODDS.doubtful):
            return leads, aligned.examined
        count = min(4 * count, EFFORT.max_rivals)


def _excerpts(clip: Kind, size: int) -> Iterator[Kind]:
    """Cuts a clip into excerpts of `size` hops, which overlap by half or more. A long silence ends one too."""
    for run in np.split(clip.hops, np.flatnonzero(np.diff(clip.hops) > size // 4) + 1) if len(clip.hops) else []:
        spare = max(0, run[-1] + 1 - run[0] - size)
        for first in np.linspace(run[0], run[0] + spare, 1 + -(-2 * spare // size)).astype(int):
            yield select(clip, slice(*np.searchsorted(clip.hops, [first, min(first + size, run[-1] + 1)])))
