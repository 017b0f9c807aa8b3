"""Keeps an index's model and catalogue loaded, for as long as they are those on disk."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from afp_jax.errors import AfpError, StoreError
from afp_jax.index import ingest
from afp_jax.index.scope import WHOLE, Scope
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.saved import DESCRIPTION_FILE, MODEL_FOLDER
from afp_jax.store.folder import Folder, Settings
from afp_jax.store.snapshot import Snapshot

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

log = logging.getLogger("afp_jax")

KEPT_SCOPES = 4  # Each has its own lookups.


class Loaded(NamedTuple):
    """An index's model, ready to run."""

    digest: str
    stamp: object  # It identifies the model's description, which a new calibration changes.
    fingerprinter: "AnyFingerprinter"
    calibration: Calibration


class SearcherCache:
    """Another process may change the folder, reindex it, or delete it and build another index there."""

    def __init__(self, folder: Folder, loaded: Loaded | None = None) -> None:
        self._folder = folder
        self._loading = threading.Lock()  # Threads that start together must share one model.
        self.loaded = loaded
        self._views: dict[Scope, Searcher] = {}
        self._state: object = None  # The views are of this revision and this model.

    def model(self, settings: Settings) -> Loaded:
        """The model that makes fingerprints for these settings."""
        loaded, stamp = self.loaded, self._stamp()
        if loaded is None or (loaded.digest, loaded.stamp) != (settings.model_digest, stamp):
            saved, source = self._folder.model(), self._folder.path / MODEL_FOLDER
            if saved.digest != settings.model_digest:
                raise self._folder.replaced_error()
            is_same = loaded is not None and loaded.digest == saved.digest
            fingerprinter = loaded.fingerprinter if loaded and is_same else ingest.load(saved, source, verify=False)[0]
            calibration = Calibration.of(saved, source, of_vectors=fingerprinter.scale is not None)
            self.loaded = loaded = Loaded(saved.digest, stamp, fingerprinter, calibration)
        return loaded

    def searcher(self, scope: Scope = WHOLE) -> Searcher:
        """Gives a searcher of the latest catalogue, with the model that the catalogue was made with."""
        with self._folder.transaction() as db:
            revision = db.revision()
        with self._loading:
            stamp = self._stamp()
            searcher = self._views.get(scope) if self._state == (revision, stamp) else None
            if searcher is None:
                snapshot = Snapshot.take(self._folder)
                catalogue, model = snapshot.catalogue(scope.holds), self.model(snapshot.settings)
                searcher = Searcher(catalogue, model.fingerprinter, model.calibration)
                others = [*self._views.items()][1 - KEPT_SCOPES :] if self._state == (snapshot.revision, stamp) else []
                self._views, self._state = dict([*others, (scope, searcher)]), (snapshot.revision, stamp)
        searcher.catalogue.require_readable()
        return searcher

    def following(self, searcher: Searcher, scope: Scope) -> Callable[[], Searcher]:
        """Gives a function that keeps up with the catalogue, for as long as it can be read and has the same model."""
        due, has_warned = 0.0, False

        def latest() -> Searcher:
            nonlocal searcher, due, has_warned
            if (began := time.monotonic()) >= due:
                try:
                    newer = self.searcher(scope)
                    if (newer.fingerprinter, newer.catalogue.layout) != (
                        searcher.fingerprinter,
                        searcher.catalogue.layout,
                    ):
                        raise StoreError(f"{self._folder.path}: has another model or storage now")
                    searcher, has_warned = newer, False
                except AfpError as error:
                    if not has_warned:
                        log.warning("%s; the monitor goes on with the tracks that it had", error)
                    has_warned = True
                # A large catalogue that is being written to must not take all of the time.
                due = began + 20 * (time.monotonic() - began)
            return searcher

        return latest

    def release(self) -> None:
        """Lets go of the catalogue. A deleted shard takes up space for as long as it is mapped."""
        self._views = {}

    def _stamp(self) -> object:
        with contextlib.suppress(OSError):
            status = (self._folder.path / MODEL_FOLDER / DESCRIPTION_FILE).stat()
            return status.st_ino, status.st_mtime_ns
        return None
