"""The questions that one part answers, wherever it runs."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.errors import StoreError
from afp_jax.index.scope import Scope
from afp_jax.index.searcher_cache import Loaded, SearcherCache
from afp_jax.matching import search
from afp_jax.matching.cohort import Cohort
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprints import Fingerprints, Purpose, Scale
from afp_jax.store.encoding.layout import Rows
from afp_jax.store.files.records import Track
from afp_jax.store.folder import Folder, Settings


class Sound(NamedTuple):
    """A query that starts at 0, without its model. It has samples only if a part must try warps of its own."""

    seconds: float
    known: dict[Warp, Fingerprints]
    samples: np.ndarray
    purpose: Purpose

    @classmethod
    def of(cls, query: Query, warps: Sequence[Warp], has_samples: bool) -> Self:
        known = {warp: query.fingerprints(warp) for warp in [Warp(), *warps]}
        return cls(query.end - query.start, known, query.samples[: None if has_samples else 0], query.purpose)

    def query(self, searcher: Searcher) -> Query:
        return Query(searcher.fingerprinter, 0.0, self.seconds, dict(self.known), self.samples, self.purpose)


class Size(NamedTuple):
    """The tracks of a part, and their length. While it stays the same, the part's `Summary` still holds."""

    tracks: int
    hops: int


class Summary(NamedTuple):
    """What the confidence must know about all tracks of a part. A part of keys, or an empty one, has no cohort."""

    size: Size
    scale: Scale
    cohort: Cohort | None


class Proposal(NamedTuple):
    """A track that a window may hold at some warp, with its evidence among the tracks of one part."""

    track: str
    window: int
    warp: Warp
    z: float
    log_odds: float


class Proposals(NamedTuple):
    """A part's likeliest tracks, and the number of fingerprints that it read to find them."""

    size: Size
    found: list[Proposal]
    examined: int


@dataclasses.dataclass
class Part:
    """Opens its folder when it is first asked, and follows later changes. It must have the catalogue's `settings`."""

    path: Path
    settings: Settings
    loaded: Loaded | None = None  # This spares it the loading of a model that its process has already.
    _opened: tuple[Folder, SearcherCache] | None = None

    def size(self, scope: Scope) -> Size:
        return _size(self._searcher(scope))

    def summary(self, scope: Scope) -> Summary:
        searcher = self._searcher(scope)
        has_cohort = searcher.catalogue.dim and len(searcher.catalogue)
        return Summary(_size(searcher), searcher.scale, dataclasses.replace(searcher.cohort) if has_cohort else None)

    def warps(self, scope: Scope, sound: Sound, request: Request) -> list[Warp]:
        """Tries every speed, tempo and pitch, and gives those at which some track may be right."""
        searcher = self._searcher(scope)
        paths = search.decode(searcher, sound.query(searcher), request, warp=True).paths(searcher.settings.lag_seconds)
        findings = (item for path in paths for item in path.findings.items())
        return list(dict.fromkeys(warp for warp, finding in findings if searcher.may_be_right(finding.log_odds)))

    def propose(self, scope: Scope, sound: Sound, request: Request, warps: Sequence[Warp]) -> Proposals:
        """Finds the likeliest tracks for each window of a sound, at each warp."""
        searcher, proposals, examined = self._searcher(scope), [], 0
        windows = search.windows(searcher, sound.query(searcher), request) if len(searcher.catalogue) else []
        for number, window in enumerate(windows):
            for warp in warps:
                if len((fingerprints := window.fingerprints(warp)).hops):
                    found = searcher.find(fingerprints, searcher.scorer(fingerprints, request.aligner), request)
                    examined += found.examined
                    for one in found.findings:
                        track = searcher.catalogue.tracks[one.track].track
                        proposals.append(Proposal(track, number, warp, float(one.evidence.z), float(one.log_odds)))
        return Proposals(_size(searcher), proposals, examined)

    def fetch(self, scope: Scope, tracks: Sequence[str]) -> list[tuple[Track, Rows]]:
        """Gives the stored fingerprints of those of these tracks that it has."""
        catalogue = self._searcher(scope).catalogue
        numbers = [catalogue.numbers[track] for track in tracks if track in catalogue.numbers]
        return [(catalogue.tracks[one], Rows(*map(np.asarray, catalogue.rows_of(one)))) for one in numbers]

    def count(self, scope: Scope, keys: Int[np.ndarray, " keys"]) -> Int[np.ndarray, " keys"]:
        """Counts the rows that have each key."""
        searcher = self._searcher(scope)
        return (searcher.lookup().sizes(keys) if len(searcher.catalogue) else np.zeros(len(keys))).astype(np.uint32)

    def _searcher(self, scope: Scope) -> Searcher:
        if self._opened is None:
            self._opened = (folder := Folder(self.path)), SearcherCache(folder, self.loaded)
        folder, cache = self._opened
        searcher = cache.searcher(scope)
        if folder.settings != self.settings:
            raise StoreError(f"{self.path}: has another model or storage than the other parts")
        return searcher


def _size(searcher: Searcher) -> Size:
    return Size(len(searcher.catalogue.tracks), searcher.catalogue.hops if len(searcher.catalogue) else 0)
