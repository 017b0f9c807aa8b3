"""`Index`, the public face of decoding, the model, the store and matching."""

import contextlib
import dataclasses
import functools
import logging
import math
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from afp_jax.audio.inputs import streams
from afp_jax.audio.inputs.streams import Choice
from afp_jax.errors import OptionError, StoreError
from afp_jax.index import editing, export, groups, ingest, reindex
from afp_jax.index import fields as own_fields
from afp_jax.index.ingest import Reader
from afp_jax.index.scope import Scope
from afp_jax.index.searchable import Clip, PathLike, Searchable, SearchOptions, hear
from afp_jax.index.searcher_cache import Loaded, SearcherCache
from afp_jax.loading.sources import ModelLike, find
from afp_jax.matching.calibration import MIN_CONFIDENCE, check_confidence
from afp_jax.matching.duplicates import MIN_SECONDS, DuplicateSearch
from afp_jax.matching.monitor import Monitor
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.search import search
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.results import Copy, Damage, Duplicate, Info, Outcome, Result
from afp_jax.store import metadata
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.records import Track
from afp_jax.store.folder import Folder, reporting, require_vacant
from afp_jax.store.maintenance import backup, cleanup, repair
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing
from afp_jax.text import counted

log = logging.getLogger("afp_jax")


class Index(Searchable):
    """A catalogue of tracks in a folder on disk. Get one from `create` or `open`. There is nothing to close.

    Every call sees the latest committed state, whichever process wrote it. Several threads may search at once.
    Warnings, and the errors of single inputs in a batch, go to the `afp_jax` logger.

    Examples:
      >>> import tempfile
      >>> from afp_jax import audio
      >>> music = audio.tune(seed=1, seconds=8, rate=8000)
      >>> with tempfile.TemporaryDirectory() as folder:
      ...     index = Index.create(folder)
      ...     outcome = index.add_samples("a tune", music, rate=8000)
      ...     match = index.search(music[24_000:40_000], rate=8000).match
      >>> outcome.status, match.track, round(match.offset)
      ('added', 'a tune', 3)
    """

    def __init__(self, path: PathLike) -> None:
        self._folder = Folder(_absolute(path))
        self._cache = SearcherCache(self._folder)
        self._storing = threading.Lock()  # Threads that add arrays take turns, however long one's commit is.

    @classmethod
    def create(
        cls,
        path: PathLike,
        *,
        model: ModelLike = DEFAULT_METHOD,
        storage: str | None = None,
        bundle: str | None = None,
        block: int | None = None,
    ) -> Self:
        """Makes an empty index.

        Args:
          path: A folder that is new or empty.
          model: A `Model`, or what `load_model` takes: a method's name, a folder, or `hf://USER/REPO`.
          storage: How vectors are stored. The default is "int4" for the default model, and "int8" for others.
            "compact" takes a sixth of the default's bytes and "tiny" a twelfth. "float32" rounds nothing. A method of
            keys ignores it.
          bundle: "hrr", "sum" or "decimate" stores one vector for each block of segments.
          block: The number of segments in a bundle. The default is 2.

        Returns:
          The new index, which holds its own copy of the model.

        Raises:
          StoreError: The folder is not empty, or cannot be written.
          ModelError: The model is missing or damaged.
          ValueError: An option is out of range, or does not suit the model.
        """
        require_vacant(_absolute(path))
        saved = find(model).saved
        fingerprinter, calibration = ingest.load(saved, model)
        layout = Layout.of(fingerprinter, storage, bundle, block)
        Folder.create(_absolute(path), saved, layout)
        ingest.warn_of_default_confidence(saved, model)
        index = cls(path)
        index._cache.loaded = Loaded(saved.digest, None, fingerprinter, calibration)
        return index

    @classmethod
    def open(cls, path: PathLike) -> Self:
        """Opens an index.

        Args:
          path: The index's folder. It may be read-only.

        Returns:
          The index. Its model and fingerprints are loaded when they are first needed.

        Raises:
          StoreError: The folder holds no index that this version can read.
        """
        return cls(path)

    @classmethod
    def repair(cls, path: PathLike, *, model: "ModelLike | None" = None) -> list[Outcome]:
        """Rebuilds a database that is lost, damaged or out of date from the shards, and puts a lost model back.

        Args:
          path: The index's folder.
          model: The index's model, if its own copy is lost and it is not a shipped one.

        Returns:
          An outcome for each track. It is "recovered" if the database was wrong about it, and "failed" if its
          fingerprints are lost.

        Raises:
          StoreError: The folder cannot be written, or holds too little to rebuild from.
          ModelError: The model is still lost. The database has been rebuilt all the same.
        """
        outcomes = repair.run(_absolute(path), None if model is None else find(model).saved)
        return [ingest.failure(one.track, one.error) if one.error else one for one in outcomes]

    @property
    def path(self) -> Path:
        """The absolute path of the index's folder."""
        return self._folder.path

    def __repr__(self) -> str:
        return f"Index.open({str(self.path)!r})"

    def __reduce__(self) -> tuple[type[Self], tuple[Path]]:
        """A worker process opens the folder for itself."""
        return type(self), (self.path,)

    def add(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        progress: bool = False,
        stream: int | None = None,
        channel: int | None = None,
    ) -> list[Outcome]:
        """Indexes files. It skips unchanged files, replaces changed ones and follows moved ones.

        Work is committed every few seconds, so a crash loses little. A file that a fault has spoiled keeps its track.

        Args:
          paths: Files, M3U playlists, or folders that are read recursively.
          progress: Whether to show a bar on a terminal.
          stream: The sound track of each file, counted from 0. Any but a file's default one is named `PATH#stream=N`.
          channel: The one channel to index, counted from 0. Such a track is named `PATH#channel=N`.

        Returns:
          An outcome for each file. A file that cannot be read fails alone, and raises nothing.

        Raises:
          StoreError: The index cannot be written.
        """
        choice, failures = Choice(stream, channel), list[Outcome]()
        outcomes = self._add(ingest.find_files(_several(paths), self.path, failures), choice, progress, None)
        return failures + outcomes

    def add_samples(self, name: str, samples: Any, *, rate: int, fields: Mapping[str, object] | None = None) -> Outcome:
        """Indexes an array, and replaces any track of the same name.

        Args:
          name: The track's name.
          samples: An integer or float array, mono or with channels on either axis.
          rate: Its sample rate in Hz.
          fields: The user's own fields, which every answer returns. Their values are stored as text.

        Returns:
          The track's outcome.

        Raises:
          AudioError: The array cannot be used as audio.
          StoreError: The index cannot be written.
          ValueError: The name is empty.
        """
        if not name:
            raise ValueError("a track needs a name")
        own = {key: value for key, value in own_fields.as_text(fields or {}).items() if value}
        while True:  # It goes round again only if another process reindexes the folder meanwhile.
            settings = self._folder.refresh()
            entry = ingest.of_array(name, samples, rate, self._cache.model(settings).fingerprinter, settings.layout)
            with self._storing, writing(self._folder) as writer:
                if settings == writer.settings:
                    return ingest.store(writer, entry.with_fields(own))

    def set_fields(
        self, table: PathLike | Mapping[str, Mapping[str, object]], *, encoding: str | None = None
    ) -> list[Outcome]:
        """Gives tracks fields of your own, which every answer returns. An empty value takes a field away.

        Args:
          table: A CSV file with a column of tracks and one for each field, or a dict from a track to its fields. A
            track is named by its path, the end of that, or its title.
          encoding: That of a file which is not in Unicode.

        Returns:
          An outcome for each track, and a failed one for each name that fits no track or several.

        Raises:
          AfpError: The file cannot be read as a table, or the index cannot be written.
        """
        return own_fields.apply([self._folder], own_fields.read(table, encoding))

    def duplicates(
        self,
        *,
        min_seconds: float = MIN_SECONDS,
        min_confidence: float = MIN_CONFIDENCE,
        progress: bool = False,
        warp: bool = False,
    ) -> list[Duplicate]:
        """Finds the spans that two tracks share.

        Args:
          min_seconds: The length of the shortest span to report.
          min_confidence: The least confidence that makes a duplicate.
          progress: Whether to show a bar on a terminal.
          warp: Whether to find copies that run up to 7 % fast or slow too. Only this reads the tracks' files.

        Returns:
          The shared spans, sorted by the tracks' names.

        Raises:
          ValueError: An option is out of range.
        """
        check_confidence(min_confidence)
        if not 0 < min_seconds < math.inf:
            raise OptionError("min_seconds must be a number above 0")
        searcher = self._cache.searcher()
        tracks = counted(range(len(searcher.catalogue.tracks)), "Comparing", "track", progress)
        sound_of = functools.partial(ingest.reread, searcher.catalogue.tracks, searcher.fingerprinter.rate)
        found = DuplicateSearch(searcher, min_seconds, min_confidence, sound_of if warp else None)(tracks)
        return sorted(found, key=dataclasses.astuple)

    def groups(self, duplicates: Iterable[Duplicate]) -> list[tuple[Copy, ...]]:
        """Gathers tracks that share audio into groups, and says which copy is the longest and which is best coded.

        Args:
          duplicates: What `duplicates` gave, or some of that.

        Returns:
          The groups and their tracks, sorted by name.
        """
        tracks = {track.track: track for track in self.tracks()}
        return groups.of((one for one in duplicates if one.track in tracks and one.other in tracks), tracks)

    def tracks(self) -> list[Track]:
        """Lists the catalogue.

        Returns:
          Every track, sorted by name.
        """
        with self._folder.transaction() as db:
            return [record.track for record in db.records()]

    def info(self) -> Info:
        """Describes the index.

        Returns:
          Its model, its storage and its size.
        """
        return metadata.describe(self._folder)

    def remove(self, tracks: PathLike | Iterable[PathLike]) -> list[Outcome]:
        """Removes tracks. The audio files are not touched.

        Args:
          tracks: Names or paths of tracks. A folder stands for all the tracks under it.

        Returns:
          An outcome for each removed track, and a failed one for each name that the index lacks.

        Raises:
          StoreError: The index cannot be written.
        """
        self._cache.release()
        return editing.remove([self._folder], list(map(os.fspath, _several(tracks))), self.path)

    def merge(self, others: "Index | PathLike | Iterable[Index | PathLike]") -> list[Outcome]:
        """Copies in the tracks of other indexes. Where both have a track of one name, the other's replaces this one's.

        Args:
          others: Indexes, or their folders.

        Returns:
          An outcome for each of their tracks.

        Raises:
          StoreError: One of them cannot be opened, or has another model or storage. Then none is merged.
        """
        folders = [(other if isinstance(other, Index) else Index(other))._folder for other in _several(others)]
        return editing.merge(self._folder, folders)

    def reindex(
        self,
        *,
        model: "ModelLike | None" = None,
        storage: str | None = None,
        bundle: str | None = None,
        block: int | None = None,
        drop_missing: bool = False,
        progress: bool = False,
    ) -> list[Outcome]:
        """Fingerprints the tracks' files again, for another model or storage. The same call resumes a stopped one.

        What is not named stays as it is. With no option, an index of a shipped model moves to the newest model of its
        method. The index changes at once, when every track is ready.

        Args:
          model: The new model, as for `create`.
          storage: The new storage, as for `create`.
          bundle: The new bundling, as for `create`, or "none".
          block: The new number of segments in a bundle.
          drop_missing: Whether to remove a track whose file is gone or cannot be used. Otherwise such a track fails,
            and the index stays as it was.
          progress: Whether to show a bar on a terminal.

        Returns:
          An outcome for each track.

        Raises:
          StoreError: The index cannot be written.
          ModelError: The model is missing or damaged.
          ValueError: An option is out of range, or does not suit the model.
        """
        self._cache.release()
        return reindex.run(self._folder, reindex.Target(model, storage, bundle, block), drop_missing, progress)

    def export(self, folder: PathLike, *, progress: bool = False) -> int:
        """Writes the stored fingerprints as NumPy files, with a table of the tracks. Memory does not grow with them.

        Args:
          folder: A folder that is new or empty.
          progress: Whether to show a bar on a terminal.

        Returns:
          The number of fingerprints.

        Raises:
          StoreError: The folder is not empty or cannot be written, or a track is damaged. Then no file is left.
        """
        snapshot = Snapshot.take(self._folder)
        hop_seconds = self._cache.model(snapshot.settings).fingerprinter.hop_seconds
        return export.write(snapshot, hop_seconds, _absolute(folder), progress)

    def backup(self, folder: PathLike) -> "Index":
        """Copies the index as it stands, and verifies the copy. Others may write to the index meanwhile.

        Args:
          folder: A folder that is new or empty.

        Returns:
          The copy, which is an index like any other.

        Raises:
          StoreError: The index is damaged, or the folder is not empty or cannot be written.
        """
        return Index(backup.copy(self._folder, _absolute(folder)).path)

    def check(self) -> list[Damage]:
        """Verifies every stored byte. Adding the damaged tracks again repairs them.

        Returns:
          The damaged tracks, sorted by name.

        Raises:
          StoreError: The database is damaged.
          ModelError: The index's copy of the model is damaged.
        """
        with self._folder.transaction() as db, reporting(self.path, "read"):
            self._folder.model()
            db.check_integrity()
            if advice := cleanup.advice(self._folder, db):
                log.warning("%s", advice)
        entries = Snapshot.take(self._folder).entries()
        damage = [Damage(record.track.track, str(entry)) for record, entry in entries if isinstance(entry, StoreError)]
        return sorted(damage, key=lambda one: one.track)

    def _add(self, files: Iterable[Path], choice: Choice, progress: bool, reader: Reader | None) -> list[Outcome]:
        with writing(self._folder) as writer:
            found = list(files)  # A long walk comes after the lock, so that a second writer is told at once.
            sounds, settings = ((path, streams.unless_default(path, choice)) for path in found), writer.settings
            if reader and reader.settings != settings:
                raise self._folder.replaced_error()
            work = ingest.add_files(
                writer, sounds, lambda: self._cache.model(settings).fingerprinter, settings.layout, reader=reader
            )
            with contextlib.closing(work):
                return list(counted(work, "Indexing", "file", progress, len(found)))

    def _searcher(self, scope: Scope) -> Searcher:
        searcher = self._cache.searcher(scope)
        scope.require_tracks(len(searcher.catalogue.tracks))
        return searcher

    def _search(self, clip: Clip, request: Request, options: SearchOptions) -> tuple[Result, Query]:
        searcher = self._searcher(options.scope)
        query = hear(searcher.fingerprinter, searcher.catalogue.layout, clip, request, options.keep_samples)
        return search(searcher, query, options.min_confidence, options.warp, request), query

    def _searcher_with(self, tracks: Sequence[str]) -> Searcher:
        return self._cache.searcher()

    def _monitors(self, is_live: bool, options: SearchOptions) -> tuple[int, Callable[[], Monitor]]:
        searcher = self._searcher(options.scope)
        latest = self._cache.following(searcher, options.scope) if is_live else lambda: searcher
        return searcher.fingerprinter.rate, lambda: Monitor(latest, options.min_confidence, options.warp)

    def _missing_parts(self) -> tuple[str, ...]:
        self._cache.searcher()
        return ()


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def _several(items: Any) -> Iterable[Any]:
    return [items] if isinstance(items, str | os.PathLike | Index) else items
