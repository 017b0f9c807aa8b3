"""Merges the parts' likeliest tracks into a shortlist, which stands in for the whole catalogue in one search.

Only names travel from every part, and then the fingerprints of the best few. So the decoding here does not grow with
the number of parts. The shortlist has the cohort and the size of the whole, and so nearly one index's confidence.
"""

import collections
import dataclasses
import functools
import logging
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.errors import AfpError
from afp_jax.index.parts.part import Part, Proposal, Size, Sound, Summary
from afp_jax.index.parts.transport import Answer, Question, Transport
from afp_jax.index.scope import Scope
from afp_jax.index.searcher_cache import KEPT_SCOPES, Loaded
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.postings import Postings
from afp_jax.matching.cohort import Cohort
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, resolve
from afp_jax.matching.searcher import Searcher
from afp_jax.matching.settings import Settings
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.records import Track

log = logging.getLogger("afp_jax")

COHORT_TRACKS = 8  # A shortlist has so many more tracks than are asked for, since the confidence needs a cohort.
SETTINGS = Settings(exact_rows=sys.maxsize)  # A sketch would be built and compiled anew for each shortlist.

Tracks = Mapping[str, tuple[Track, Rows]]


class Totals:
    """The latest summary of each part, for one scope. A part that is down still counts toward the catalogue's size."""

    def __init__(self) -> None:
        self.parts: dict[int, Summary] = {}
        self._joined = functools.lru_cache(1)(lambda cohorts: Cohort.join(cohorts) if cohorts else None)

    def whole(self) -> Summary | None:
        if not (parts := [summary for _, summary in sorted(self.parts.copy().items())]):
            return None
        size = Size(sum(part.size.tracks for part in parts), sum(part.size.hops for part in parts))
        cohort = self._joined(tuple(part.cohort for part in parts if part.cohort))
        return Summary(size, max(parts, key=lambda part: part.size.hops).scale, cohort)


@dataclasses.dataclass
class Link:
    """Leads to the parts of a catalogue, and keeps what all searches of them share."""

    transport: Transport
    names: Sequence[str]
    model: Loaded
    layout: Layout

    def __post_init__(self) -> None:
        self.totals = functools.lru_cache(KEPT_SCOPES)(lambda scope: Totals())
        self._faults: dict[int, str] = {}

    def ask(self, numbers: Iterable[int], question: Question[Answer]) -> dict[int, Answer]:
        """Gives the answers of those parts that have one. It logs when a part goes missing, and when it is back."""
        answers = {}
        for number, answer in self.transport(numbers, question).items():
            if isinstance(answer, AfpError):
                if self._faults.get(number) != str(answer):
                    log.warning("%s; answers lack this part until it is back", answer)
                self._faults[number] = str(answer)
                continue
            if self._faults.pop(number, None):
                log.info("%s answers again", self.names[number])
            answers[number] = answer
        return answers


class Choice(NamedTuple):
    """The tracks to fetch, the parts that hold them, and whether any of them may be right."""

    tracks: list[str]
    parts: set[int]
    is_promising: bool


class Inquiry:
    """The questions to the parts that one search takes. A part that fails one of them is missing from all."""

    def __init__(self, link: Link, scope: Scope) -> None:
        self._link, self._scope, self._totals = link, scope, link.totals(scope)
        self._answering = set(range(len(link.names)))
        self.examined = 0

    @property
    def missing(self) -> tuple[str, ...]:
        return tuple(name for number, name in enumerate(self._link.names) if number not in self._answering)

    def survey(self) -> None:
        """Asks every part for its size, and nothing else."""
        self._update(self._ask(functools.partial(Part.size, scope=self._scope)))

    def choose(self, query: Query, request: Request, warps: Sequence[Warp] | None) -> Choice:
        """Chooses the tracks that a query may hold at these warps, or at any."""
        request, has_samples = request._replace(top=request.top + COHORT_TRACKS), warps is None
        if warps is None:
            sound = Sound.of(query, [], has_samples)
            found = self._ask(functools.partial(Part.warps, scope=self._scope, sound=sound, request=request))
            warps = sorted({Warp(), *(warp for own in found.values() for warp in own)})
        sound = Sound.of(query, warps, has_samples)
        # One index stops at its first look if that settles the query. A part cannot know that another's has.
        is_worth_a_look = request.hopeless == -math.inf and len(self._link.names) > 1 and not has_samples
        groups = self._propose(sound, request._replace(hopeless=math.inf), warps) if is_worth_a_look else []
        least = SETTINGS.stop_log_odds + math.log(len(self._link.names))
        if not (groups and all(any(one.log_odds >= least for _, one in group) for group in groups)):
            groups = self._propose(sound, request, warps)
        # Another aligner ranks by a rule of its own, so none of its proposals can be left out.
        most = request.top if request.aligner is None else sys.maxsize
        chosen = [
            (part, one)
            for group in groups
            for rank, (part, one) in enumerate(sorted(group, key=lambda proposal: -proposal[1].z))
            if rank < most or one.log_odds >= SETTINGS.doubtful
        ]
        is_promising = any(one.log_odds >= SETTINGS.doubtful for _, one in chosen)
        return Choice(sorted({one.track for _, one in chosen}), {part for part, _ in chosen}, is_promising)

    def fetch(self, tracks: Sequence[str], parts: Iterable[int] | None = None) -> Tracks:
        """Fetches these tracks from the parts that hold them."""
        found = self._ask(functools.partial(Part.fetch, scope=self._scope, tracks=tracks), parts) if tracks else {}
        return {track.track: (track, rows) for own in found.values() for track, rows in own}

    def searcher(self, tracks: Tracks) -> Searcher:
        """Gives a searcher of these tracks alone, which weighs them as the whole catalogue would."""
        model, layout, whole = self._link.model, self._link.layout, self._totals.whole()
        ordered = [tracks[name] for name in sorted(tracks)]
        no_rows = Rows(*(np.zeros((0, *dtype.shape), dtype.base) for dtype in layout.dtypes))
        rows = Rows.join([no_rows, *(rows for _, rows in ordered)])
        sizes = [(track, rows.size) for track, rows in ordered]
        catalogue = Catalogue(layout, sizes, [rows], whole_hops=whole.size.hops if whole else 0)
        lookup = Exact(catalogue, on_host=True) if layout.dim else self._postings(catalogue)
        lookups = {resolve(layout, None, None)[0]: lookup}
        searcher = Searcher(catalogue, model.fingerprinter, model.calibration, lookups, SETTINGS)
        if whole:
            searcher.scale = whole.scale
        if whole and whole.cohort:
            searcher.cohort = whole.cohort
        return searcher

    def _postings(self, catalogue: Catalogue) -> Postings:
        """A key counts by its rarity in the whole catalogue."""
        keys, own = np.unique(catalogue.codes, return_counts=True)
        counts = self._ask(functools.partial(Part.count, scope=self._scope, keys=keys)) if len(keys) else {}
        return Postings(catalogue.codes, np.maximum(own, sum(counts.values(), np.zeros(len(keys), int))))

    def _propose(self, sound: Sound, request: Request, warps: Sequence[Warp]) -> list[list[tuple[int, Proposal]]]:
        """Gives all parts' proposals, each after its part, in a group for each window and warp."""
        answers = self._ask(
            functools.partial(Part.propose, scope=self._scope, sound=sound, request=request, warps=warps)
        )
        self._update({part: answer.size for part, answer in answers.items()})
        self.examined = sum(answer.examined for answer in answers.values())
        groups = collections.defaultdict(list)
        for part, answer in sorted(answers.items()):
            for one in answer.found:
                groups[one.window, one.warp].append((part, one))
        return list(groups.values())

    def _update(self, sizes: Mapping[int, Size]) -> None:
        known = self._totals.parts
        if stale := [part for part, size in sizes.items() if part not in known or known[part].size != size]:
            known.update(self._ask(functools.partial(Part.summary, scope=self._scope), stale))

    def _ask(self, question: Question[Answer], parts: Iterable[int] | None = None) -> dict[int, Answer]:
        asked = self._answering.intersection(self._answering if parts is None else parts)
        answers = self._link.ask(sorted(asked), question)
        self._answering -= asked - answers.keys()
        return answers

    def require_tracks(self) -> None:
        """Refuses a scope that holds no track, unless a missing part may hold one."""
        if not self.missing and (whole := self._totals.whole()):
            self._scope.require_tracks(whole.size.tracks)
