"""Builds a second index inside the folder of the first, and lets it take the first one's place in one commit.

The successor's shards are linked into the index, one transaction replaces the settings and the tracks, and then the
model is copied. Until that last step is done, `Folder.model` reads the model in the successor's folder. The caller
holds the writer's lock throughout.
"""

import shutil

from afp_jax.errors import ModelError, StoreError
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.folder import DATABASE_FILE, SUCCESSOR_FOLDER, Folder, fill_database, reporting, staged_shards
from afp_jax.store.maintenance import cleanup
from afp_jax.store.writer import Writer


def begin(folder: Folder, model: SavedModel, layout: Layout) -> Folder:
    """The successor with this model and layout, with whatever tracks an earlier attempt left in it."""
    path = folder.path / SUCCESSOR_FOLDER
    if path.exists():
        try:
            successor = Folder(path)
            if successor.settings.layout == layout and successor.model().checksum == model.checksum:
                with reporting(folder.path, "write"):
                    _disown(folder)
                return successor
        except (StoreError, ModelError):
            pass  # It is half made or half deleted, and its tracks can all be made again.
        finish(folder)
    return Folder.create(path, model, layout)


def commit(folder: Folder, successor: Folder) -> None:
    """Gives the index the successor's settings and tracks."""
    with reporting(folder.path, "write"), successor.transaction() as theirs:
        Writer(folder).clean_up()
        shards = {
            name: cleanup.manifest_of(successor, theirs, name, size) for name, size in theirs.shard_sizes().items()
        }
        for name, manifest in shards.items():
            folder.manifests.write(name, manifest)
            folder.shards.adopt(successor.shards, name)
        with folder.transaction(write=True) as ours:
            # The shards that the old index does not know would look like a second index to a later repair.
            for name in cleanup.unknown(folder, ours) & folder.manifests.names() - shards.keys():
                folder.manifests.set_aside(name)
            ours.execute("INSERT OR IGNORE INTO pending SELECT name FROM shards")
            for table in ("settings", "shards", "tracks"):
                ours.execute(f"DELETE FROM {table}")
            fill_database(ours, successor.settings, shards)
    finish(folder, successor.model())


def finish(folder: Folder, model: SavedModel | None = None) -> None:
    """Puts the index's model in its place, and deletes the successor and the shards that are no longer used."""
    path = folder.path / SUCCESSOR_FOLDER
    with reporting(folder.path, "write"):
        Writer(folder).clean_up()
        _disown(folder)
        (model or folder.model()).write(folder.path / MODEL_FOLDER)
        if path.exists():
            (path / DATABASE_FILE).unlink(missing_ok=True)  # What is left is then no index to resume.
            shutil.rmtree(path)


def _disown(folder: Folder) -> None:
    """Deletes the links that a commit made before it was stopped, unless the database may be an old copy."""
    with folder.transaction() as db:
        if (listed := db.shard_sizes().keys()) and listed <= folder.shards.names():
            cleanup.settle(folder, db, cleanup.unknown(folder, db) & staged_shards(folder.path))
