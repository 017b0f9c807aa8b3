"""The folder of an index: creating it, recognising it, and reading from it."""

import contextlib
import dataclasses
import json
import os
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Self

import filelock

from afp_jax.errors import DamageError, ModelError, StoreError
from afp_jax.machine import durable
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files import database
from afp_jax.store.files.manifests import Manifest, Manifests
from afp_jax.store.files.shards import Shards

DATABASE_FILE = "catalogue.sqlite"
LOCK_FILE = "writer.lock"
SHARDS_FOLDER, MANIFESTS_FOLDER = "shards", "manifests"
SUCCESSOR_FOLDER = "reindex"  # Holds the index that a reindex builds, until that takes this one's place.
# The database has this name until all else is in place, which marks a folder as ours while it is half made.
UNFINISHED_FILE = DATABASE_FILE + durable.PARTIAL_SUFFIX
# Long enough to queue behind a `remove`, short enough to be told at once about an `index` that runs for hours.
LOCK_SECONDS = 3


@dataclasses.dataclass(frozen=True)
class Settings:
    """These are fixed when an index is created, and only a reindex changes them."""

    layout: Layout
    method: str
    model_digest: str

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        settings = json.loads(text)
        return cls(**settings | {"layout": Layout(**settings["layout"])})


class Folder:
    """An index on disk, with the settings that it had when it was last read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings: Settings
        self.refresh()

    @property
    def shards(self) -> Shards:
        return Shards(self.path / SHARDS_FOLDER, self.settings.layout)

    @property
    def manifests(self) -> Manifests:
        return Manifests(self.path / MANIFESTS_FOLDER)

    @classmethod
    def create(
        cls,
        path: Path,
        model: SavedModel,
        layout: Layout,
        fill: Callable[[Shards], Mapping[str, Manifest]] | None = None,
    ) -> Self:
        """A crash leaves either a whole index, or a folder that `is_vacant`. `fill` writes the first shards."""
        with reporting(path, "create"):
            require_vacant(path)
            path.mkdir(parents=True, exist_ok=True)
            with locked(path):
                require_vacant(path)
                (path / UNFINISHED_FILE).write_bytes(b"")
                for name in (SHARDS_FOLDER, MANIFESTS_FOLDER):  # A copy that was cut short has left these.
                    shutil.rmtree(path / name, ignore_errors=True)
                model.write(path / MODEL_FOLDER)
                shards = fill(Shards(path / SHARDS_FOLDER, layout)) if fill else {}
                write_database(path, path / UNFINISHED_FILE, Settings(layout, model.method, model.digest), shards)
                durable.rename(path / UNFINISHED_FILE, path / DATABASE_FILE)
        return cls(path)

    @contextlib.contextmanager
    def transaction(self, write: bool = False) -> Iterator[database.Database]:
        """It also brings `settings` up to date, since another process may have put another index in the folder."""
        with reporting(self.path, "read"):
            if not (self.path / DATABASE_FILE).is_file():
                if any(self.path.glob(f"{SHARDS_FOLDER}/*.shard")) and not is_vacant(self.path):
                    raise DamageError(f"{self.path}: the index has lost its database; `afp repair` rebuilds it")
                if any(self.path.glob("part-*-of-*")):
                    raise StoreError(f"{self.path}: is a catalogue in parts; name one of them, or `afp merge` them")
                cause = "not an afp-jax index" if self.path.exists() else "no such index"
                raise StoreError(f"{self.path}: {cause}")
        with database.transaction(self.path / DATABASE_FILE, write) as db:
            db.check_format()
            self.settings = self._settings_in(db)
            if write:
                db.migrate()
            yield db

    def refresh(self) -> Settings:
        """Reads the latest settings."""
        with self.transaction():
            return self.settings

    def replaced_error(self) -> StoreError:
        """The error of a call that finds another index in the folder than the one that it began with."""
        return StoreError(f"{self.path}: the index was replaced by another during this call; try again")

    def lock(self) -> contextlib.AbstractContextManager[None]:
        return locked(self.path)

    def model(self) -> SavedModel:
        """The model of `settings`. A reindex that has just committed may not have moved it into place yet."""
        with contextlib.suppress(ModelError):
            model = SavedModel.read(self.path / SUCCESSOR_FOLDER / MODEL_FOLDER)
            if model.digest == self.settings.model_digest and not self._holds(model.digest):
                return model
        try:
            model = SavedModel.read(self.path / MODEL_FOLDER)
        except ModelError as error:
            is_refused = isinstance(error.__cause__, OSError) and not isinstance(error.__cause__, FileNotFoundError)
            if is_refused or "newer afp-jax" in str(error):
                raise
            raise ModelError(f"{error}; `afp repair` puts the model back") from error
        if model.digest != self.settings.model_digest:
            raise DamageError(
                f"{self.path / MODEL_FOLDER}: not the model that this index was made with; run `afp repair`"
            )
        return model

    def _holds(self, digest: str) -> bool:
        try:
            return SavedModel.read(self.path / MODEL_FOLDER).digest == digest
        except ModelError:
            return False

    def _settings_in(self, db: database.Database) -> Settings:
        text, checksum = db.execute("SELECT CAST(json AS BLOB), checksum FROM settings").fetchone() or (None, 0)
        if not text or zlib.crc32(text) != checksum:
            raise database.damaged(self.path / DATABASE_FILE, "its settings do not match their checksum")
        return Settings.from_json(text)


def write_database(folder: Path, path: Path, settings: Settings, shards: Mapping[str, Manifest]) -> None:
    """Writes the manifests of an index's shards, and a new database of them at `path`."""
    for name, manifest in shards.items():
        Manifests(folder / MANIFESTS_FOLDER).write(name, manifest)
    path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
    path.write_bytes(b"")
    with database.transaction(path, write=True) as db:
        db.create_schema()
        fill_database(db, settings, shards)


def fill_database(db: database.Database, settings: Settings, shards: Mapping[str, Manifest]) -> None:
    """Fills empty tables. A shard that holds no track is left for a writer to delete."""
    db.execute("INSERT INTO settings VALUES (?, ?, x'')", (text := settings.to_json(), zlib.crc32(text.encode())))
    for name, manifest in shards.items():
        if manifest.records:
            db.execute("INSERT INTO shards VALUES (?, ?, 0)", (name, manifest.size))
            db.insert(manifest.records)
        else:
            db.execute("INSERT OR IGNORE INTO pending VALUES (?)", (name,))


def staged_shards(path: Path) -> set[str]:
    """Lists the shards of a reindex that has not finished."""
    return {shard.stem for shard in path.glob(f"{SUCCESSOR_FOLDER}/{SHARDS_FOLDER}/*.shard")}


def is_vacant(path: Path) -> bool:
    """Whether an index may be created here: nothing is there, or only an index whose creation was cut short."""
    with reporting(path, "read"):
        if not path.is_dir():
            return not os.path.lexists(path)
        names = set(os.listdir(path)) - {LOCK_FILE, "lost+found", ".DS_Store"}
    return not names or (UNFINISHED_FILE in names and DATABASE_FILE not in names)


@contextlib.contextmanager
def reporting(path: Path, verb: str) -> Iterator[None]:
    """Turns a system's error into a `StoreError` that says what could not be done."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"{path}: cannot {verb} the index: {error.strerror or error}") from error


def require_vacant(path: Path) -> None:
    if not is_vacant(path):
        cause = "an index is there already" if (path / DATABASE_FILE).exists() else "it is not an empty folder"
        raise StoreError(f"{path}: cannot create an index, since {cause}")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system frees this lock when its process dies, however it dies."""
    lock = filelock.FileLock(path / LOCK_FILE, timeout=LOCK_SECONDS)
    with reporting(path, "write"):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StoreError(f"{path}: another writer is changing the index; try again when it has finished") from None
    try:
        yield
    finally:
        lock.release()
