"""A catalogue in parts, one for each process of a cluster. Each part is an ordinary index."""

import json
import os
import zlib
from pathlib import Path

import jax

from afp_jax.errors import AudioError, OptionError, StoreError
from afp_jax.index.api import Clip, Index
from afp_jax.index.scope import Scope
from afp_jax.index.shortlist import Shortlist
from afp_jax.machine import cluster
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, resolve
from afp_jax.matching.search import search
from afp_jax.matching.searcher import Searcher
from afp_jax.results import Result
from afp_jax.store.folder import DATABASE_FILE

RIVALS = 8  # A part sends so many more tracks than are asked for, since the confidence needs a cohort.


def own_folder(parent: Path) -> Path:
    """Gives the folder in which this process keeps its part."""
    if (parent / DATABASE_FILE).exists():
        raise StoreError(f"{parent}: is one index and not a folder of parts; leave out --distributed")
    ending = f"-of-{jax.process_count():05}"
    for other in parent.glob("part-*-of-*"):
        if not other.name.endswith(ending):
            count = other.name.rpartition("-")[2].lstrip("0")
            raise StoreError(f"{parent}: was made by {count} processes; use as many, or `afp merge` its parts")
    return parent / f"part-{jax.process_index():05}{ending}"


class Part(Index):
    """One process's share of a catalogue. Every process must make the same searches in the same order."""

    def _takes(self, path: Path) -> bool:
        """A file's name alone decides its part, so that it stays there when others come and go."""
        return super()._takes(path) and zlib.crc32(os.fsencode(path)) % jax.process_count() == jax.process_index()

    def _search(
        self, clip: Clip, min_confidence: float, warp: bool, request: Request, scope: Scope, keep_samples: bool
    ) -> tuple[Result, Query]:
        """Each part sends its likeliest tracks, whole. Searching those together gives the answers of one catalogue."""
        if warp:
            raise OptionError("warps cannot be searched across parts; `afp merge` them first")
        own = self._cache.searcher(scope)
        resolve(own.catalogue.layout, request.lookup, request.aligner)
        query = self._hear_together(own, clip, keep_samples, request)
        sent = Shortlist.of(own, query, request._replace(top=request.top + RIVALS))
        whole = Shortlist.join([Shortlist.from_bytes(message) for message in cluster.exchange(sent.to_bytes())])
        searcher, lookup = whole.searcher(own, query)
        return search(searcher, query, min_confidence, warp, request._replace(lookup=lookup)), query

    def _hear_together(self, searcher: Searcher, clip: Clip, keep_samples: bool, request: Request) -> Query:
        """Fingerprints the clip. If any process cannot, or has another kind of index, all raise the same error."""
        settings, fault = repr(self._folder.settings), ""
        try:
            query = self._hear(searcher, clip, keep_samples, request)
        except AudioError as error:
            fault = str(error)
        for their_settings, their_fault in map(json.loads, cluster.exchange(json.dumps([settings, fault]).encode())):
            if their_fault:
                raise AudioError(their_fault)
            if their_settings != settings:
                raise StoreError(f"{self.path.parent}: its parts have different models or storage")
        return query
