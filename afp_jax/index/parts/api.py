"""`Parts`, which the commands use in place of an `Index` for a folder of parts."""

import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from afp_jax.audio.inputs.streams import Choice
from afp_jax.audio.timing.unwarp import Warp
from afp_jax.errors import ClusterError, ModelError, StoreError
from afp_jax.index import editing, fields, ingest
from afp_jax.index.api import Index
from afp_jax.index.parts import folders, moves
from afp_jax.index.parts.monitor import PartsMonitor
from afp_jax.index.parts.part import Part
from afp_jax.index.parts.shortlist import Inquiry, Link
from afp_jax.index.parts.transport import InProcess, Transport
from afp_jax.index.scope import WHOLE
from afp_jax.index.searchable import Clip, Searchable, SearchOptions, hear
from afp_jax.index.searcher_cache import Loaded
from afp_jax.loading.sources import ModelLike
from afp_jax.matching.monitor import Monitor
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.search import search
from afp_jax.matching.searcher import Searcher
from afp_jax.results import Damage, Info, Outcome, Result
from afp_jax.store.files.records import Track
from afp_jax.store.folder import Folder, is_vacant


class Parts(Searchable):
    """A catalogue of `count` parts in one folder, all of which this process holds.

    With a count of 0 the folder is an ordinary index, and is the only part. Ray's actors can then hold its replicas.
    """

    def __init__(self, path: Path, count: int) -> None:
        self.path, self.count = Path(os.path.abspath(path)), max(count, 1)
        self.folders = [self.path / folders.name(number, count) for number in range(count)] or [self.path]
        self.own: Sequence[int] = range(self.count)  # It writes to these parts, and describes them.
        self._linking = threading.Lock()
        self._linked: Link | None = None

    def is_vacant(self) -> bool:
        return all(is_vacant(self.folders[number]) for number in self.own)

    def create(self, *, model: ModelLike, storage: str | None, bundle: str | None, block: int | None) -> Self:
        """Makes the first part. The others are made like it when they are first written to."""
        Index.create(self.folders[self.own[0]], model=model, storage=storage, bundle=bundle, block=block)
        return self

    def add(self, paths: Iterable[str], *, progress: bool, stream: int | None, channel: int | None) -> list[Outcome]:
        """Indexes each file into its part."""
        choice, shares = Choice(stream, channel), {number: list[Path]() for number in self.own}
        failures: list[Outcome] = []
        for path in ingest.find_files(paths, self.path, failures):
            shares.get(folders.part_of(os.path.abspath(path), self.count), []).append(path)
        parts = self.complete()
        outcomes = self._add(list(zip(parts, shares.values(), strict=True)), choice, progress)
        return failures + moves.follow([part._folder for part in parts], outcomes)

    def merge(self, others: Sequence[Index]) -> list[Outcome]:
        """Copies each track of other indexes into its part."""

        def takes(number: int, track: str) -> bool:
            return folders.part_of(track, self.count) == number

        sources = [other._folder for other in others]
        return [
            outcome
            for number, part in zip(self.own, self.complete(), strict=True)
            for outcome in editing.merge(part._folder, sources, functools.partial(takes, number))
        ]

    def remove(self, tracks: Sequence[str]) -> list[Outcome]:
        return editing.remove([part._folder for part in self.indexes()], tracks, self.path)

    def set_fields(self, table: str, *, encoding: str | None) -> list[Outcome]:
        return fields.apply([part._folder for part in self.indexes()], fields.read(table, encoding))

    def check(self) -> list[Damage]:
        return sorted((damage for part in self.indexes() for damage in part.check()), key=lambda one: one.track)

    def tracks(self) -> list[Track]:
        every = (track for part in self.indexes() for track in part.tracks())
        return sorted(every, key=lambda track: os.fsencode(track.track))

    def info(self) -> Info:
        each = [part.info() for part in self.indexes()]
        totals: dict[str, Any] = {
            name: sum(getattr(one, name) for one in each) for name in ("tracks", "seconds", "fingerprints", "bytes")
        }
        return dataclasses.replace(each[0], **totals)

    def indexes(self) -> list[Index]:
        """Opens the parts."""
        return [Index.open(self.folders[number]) for number in self.own]

    def complete(self) -> list[Index]:
        """Opens the parts, once it has made those that are lacking and has seen that all are alike."""
        first = self.first()
        for folder in filter(is_vacant, (self.folders[number] for number in self.own)):
            Folder.create(folder, first._folder.model(), first._folder.settings.layout)
        for part in (parts := self.indexes()):
            if part._folder.settings != first._folder.settings:
                raise StoreError(f"{part.path}: has another model or storage than {first.path}")
        return parts

    def first(self) -> Index:
        """Opens the first part that can be opened. Its model and its storage are the catalogue's."""
        errors = []
        for number in self.own:
            try:
                (part := Index.open(self.folders[number]))._folder.model()
                return part
            except (StoreError, ModelError) as error:
                errors.append(error)
        raise errors[0]

    def _add(self, shares: Sequence[tuple[Index, list[Path]]], choice: Choice, progress: bool) -> list[Outcome]:
        outcomes, loaded = [], None
        for part, files in shares:
            part._cache.loaded = loaded  # The parts have one model, which is loaded and compiled once.
            outcomes += part._add(files, choice, progress, None)
            loaded = part._cache.loaded
        return outcomes

    def _transport(self, parts: Sequence[Part], loaded: Loaded) -> Transport:
        return InProcess(parts, loaded)

    @property
    def _link(self) -> Link:
        with self._linking:  # The threads of several stations must share one set of actors.
            self._linked = self._linked or self._connect()
        return self._linked

    def _connect(self) -> Link:
        first = self.first()
        settings = first._folder.settings
        loaded = first._cache.model(settings)
        transport = self._transport([Part(folder, settings) for folder in self.folders], loaded)
        return Link(transport, [folder.name for folder in self.folders], loaded, settings.layout)

    def _hear(self, clip: Clip, request: Request, keep_samples: bool) -> Query:
        return hear(self._link.model.fingerprinter, self._link.layout, clip, request, keep_samples)

    def _search(self, clip: Clip, request: Request, options: SearchOptions) -> tuple[Result, Query]:
        query, inquiry = self._hear(clip, request, options.keep_samples), Inquiry(self._link, options.scope)
        choice = inquiry.choose(query, request, None if options.warp else [Warp()])
        inquiry.require_tracks()
        searcher = inquiry.searcher(inquiry.fetch(choice.tracks, choice.parts))
        result = search(searcher, query, options.min_confidence, options.warp, request._replace(lookup=None))
        return dataclasses.replace(result, examined=inquiry.examined, missing_parts=inquiry.missing), query

    def _searcher_with(self, tracks: Sequence[str]) -> Searcher:
        (inquiry := Inquiry(self._link, WHOLE)).survey()
        return inquiry.searcher(inquiry.fetch(tracks))

    def _monitors(self, is_live: bool, options: SearchOptions) -> tuple[int, Callable[[], Monitor]]:
        (inquiry := Inquiry(self._link, options.scope)).survey()
        inquiry.require_tracks()
        empty = inquiry.searcher({})
        return empty.fingerprinter.rate, lambda: PartsMonitor(self._link, empty, options)

    def _missing_parts(self) -> tuple[str, ...]:
        (inquiry := Inquiry(self._link, WHOLE)).survey()
        if len(inquiry.missing) == self.count:
            raise ClusterError(f"{self.path}: none of its parts answers")
        return inquiry.missing
