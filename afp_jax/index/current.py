"""Keeps an index's model and catalogue loaded, for as long as they are those on disk."""

import contextlib
from typing import TYPE_CHECKING, NamedTuple

from afp_jax.index import ingest
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.saved import DESCRIPTION_FILE, MODEL_FOLDER
from afp_jax.store.folder import Folder, Settings
from afp_jax.store.snapshot import Snapshot

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter


class Loaded(NamedTuple):
    """An index's model, ready to run."""

    digest: str
    stamp: object  # It identifies the model's description, which a new calibration changes.
    fingerprinter: "AnyFingerprinter"
    calibration: Calibration


class Current:
    """Another process may change the folder, reindex it, or delete it and build another index there."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.loaded: Loaded | None = None
        self._view: tuple[object, Searcher] | None = None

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

    def searcher(self) -> Searcher:
        """Gives a searcher of the latest catalogue, with the model that the catalogue was made with."""
        with self._folder.transaction() as db:
            revision = db.revision()
        view, stamp = self._view, self._stamp()
        if view is None or view[0] != (revision, stamp):
            snapshot = Snapshot.take(self._folder)
            catalogue, model = snapshot.catalogue(), self.model(snapshot.settings)
            self._view = view = (snapshot.revision, stamp), Searcher(catalogue, model.fingerprinter, model.calibration)
        return view[1]

    def release(self) -> None:
        """Lets go of the catalogue. A deleted shard takes up space for as long as it is mapped."""
        self._view = None

    def _stamp(self) -> object:
        with contextlib.suppress(OSError):
            status = (self._folder.path / MODEL_FOLDER / DESCRIPTION_FILE).stat()
            return status.st_ino, status.st_mtime_ns
        return None
