"""Follows a stream against a catalogue in parts."""

from collections.abc import Sequence

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.index.parts.shortlist import Inquiry, Link
from afp_jax.index.searchable import SearchOptions
from afp_jax.matching.monitor import Monitor
from afp_jax.matching.query import Query
from afp_jax.matching.searcher import Searcher
from afp_jax.results import Gap, Play, unanswered

MISSING_PART = "missing_part"


class PartsMonitor(Monitor):
    """Its catalogue is a shortlist: the tracks that it is following, and the likeliest for the latest window.

    So a play that has begun goes on while its part is down. The windows that lacked a part are reported as a gap.
    """

    def __init__(self, link: Link, empty: Searcher, options: SearchOptions) -> None:
        self._link, self._scope, self._searcher = link, options.scope, empty
        self._open_gap: Gap | None = None
        self._gaps: list[Gap] = []
        super().__init__(lambda: self._searcher, options.min_confidence, options.warp)

    def _prepare(self, query: Query) -> bool:
        inquiry, catalogue = Inquiry(self._link, self._scope), self._searcher.catalogue
        warps = None if self._warp else list(dict.fromkeys([*self._plan(self._now)[1], Warp()]))
        choice = inquiry.choose(query, self._request, warps)
        if choice.is_promising:
            kept = {*self._decoder.followed(), *(catalogue.numbers.get(name, -1) for name in choice.tracks)} - {-1}
            tracks = {catalogue.tracks[one].track: (catalogue.tracks[one], catalogue.rows_of(one)) for one in kept}
            new = inquiry.fetch([name for name in choice.tracks if name not in tracks], choice.parts)
            self._adopt(inquiry.searcher({**tracks, **new}))
        self._note(query, unanswered(inquiry.missing) if inquiry.missing else "")
        return choice.is_promising

    def _note(self, query: Query, cause: str) -> None:
        gap = self._open_gap
        if gap and gap.cause != cause:
            self._gaps.append(gap)
        start = gap.query_start if gap and gap.cause == cause else query.start
        self._open_gap = Gap(MISSING_PART, start, query.end, cause) if cause else None

    def _report(self, is_last: bool = False) -> Sequence[Play | Gap]:
        gaps, self._gaps = [*self._gaps, *([self._open_gap] if is_last and self._open_gap else [])], []
        return [*gaps, *super()._report(is_last)]
