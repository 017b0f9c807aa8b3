"""Builds a second index inside the folder of the first, and lets it take the first one's place in one commit.

The successor's shards are linked into the index, one transaction replaces the settings and the tracks, and then the
model is copied. Until that last step is done, `Folder.model` reads the model in the successor's folder. The caller
holds the writer's lock throughout.
"""

import shutil

from afp_jax.errors import ModelError, StoreError
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.store.folder import DATABASE_FILE, SUCCESSOR_FOLDER, Folder, reporting
from afp_jax.store.layout import Layout
from afp_jax.store.writer import Writer


def begin(folder: Folder, model: SavedModel, layout: Layout) -> Folder:
    """The successor with this model and layout, with whatever tracks an earlier attempt left in it."""
    path = folder.path / SUCCESSOR_FOLDER
    if path.exists():
        try:
            successor = Folder(path)
            if successor.settings.layout == layout and successor.model().checksum == model.checksum:
                return successor
        except (StoreError, ModelError):
            pass  # It is half made or half deleted, and its tracks can all be made again.
        finish(folder)
    return Folder.create(path, model, layout)


def commit(folder: Folder, successor: Folder) -> None:
    """Gives the index the successor's settings and tracks."""
    with reporting(folder.path, "write"), successor.transaction() as theirs:
        Writer(folder).sweep()
        for name in theirs.shard_sizes().keys() - _shard_names(folder):
            folder.shards.adopt(successor.shards, name)
        with folder.transaction(write=True) as ours:
            for table in ("settings", "shards", "tracks"):
                ours.execute(f"DELETE FROM {table}")
                for row in theirs.execute(f"SELECT * FROM {table}"):
                    ours.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    finish(folder, successor.model())


def finish(folder: Folder, model: SavedModel | None = None) -> None:
    """Puts the index's model in its place, and deletes the successor and the shards that are no longer used."""
    path = folder.path / SUCCESSOR_FOLDER
    with reporting(folder.path, "write"):
        Writer(folder).sweep()
        (model or folder.model()).write(folder.path / MODEL_FOLDER)
        if path.exists():
            (path / DATABASE_FILE).unlink(missing_ok=True)  # What is left is then no index to resume.
            shutil.rmtree(path)


def _shard_names(folder: Folder) -> set[str]:
    with folder.transaction() as db:
        return set(db.shard_sizes())
