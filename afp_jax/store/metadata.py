"""Questions about a whole index that need none of its fingerprints."""

import dataclasses
import os

from afp_jax.audio.inputs import streams
from afp_jax.errors import ModelError, StoreError
from afp_jax.methods.saved import fitted_calibration, successor
from afp_jax.results import Info
from afp_jax.store.files.database import Database
from afp_jax.store.files.records import Track
from afp_jax.store.folder import DATABASE_FILE, Folder, reporting


def describe(folder: Folder) -> Info:
    """Gives an index's model, storage and size."""
    with folder.transaction() as db, reporting(folder.path, "read"):
        tracks, seconds, fingerprints = db.execute(
            "SELECT COUNT(*), TOTAL(seconds), TOTAL(rows) FROM tracks"
        ).fetchone()
        shard_bytes = sum(folder.shards.bytes(name, size) for name, size in db.shard_sizes().items())
        totals = tracks, seconds, int(fingerprints), shard_bytes + (folder.path / DATABASE_FILE).stat().st_size
        version = db.format()
    settings, layout = folder.settings, folder.settings.layout
    try:
        saved = folder.model()
        newer, is_default = successor(saved), not fitted_calibration(saved)
    except (ModelError, StoreError):  # A damaged model is for `check` to report.
        newer, is_default = None, False
    model = settings.method, settings.model_digest
    info = Info(version, *model, layout.storage, *totals, layout.bundle, layout.block, newer.digest if newer else None)
    return dataclasses.replace(info, calibration="default") if is_default else info


def tracks_named(folder: Folder, name: str) -> list[Track]:
    """The track of this name; or else those of the file at this path, or those in the folder at this path."""
    if not name:  # As a path it would mean the working directory, and all the music in it.
        return []
    path = os.path.abspath(os.path.expanduser(name))
    with folder.transaction() as db:
        record = db.record(name) or db.record(path)
        whole = record.track.track if record else path
        parts = [
            one
            for one in _starting_with(db, whole + streams.MARK)
            if whole in (streams.split(one.track)[0], one.track.rpartition(streams.MARK + "channel=")[0])
        ]
        return [record.track, *parts] if record else parts or _starting_with(db, os.path.join(path, ""))


def _starting_with(db: Database, text: str) -> list[Track]:
    prefix = os.fsencode(text)
    after_prefix = prefix[:-1] + bytes([prefix[-1] + 1])
    return [record.track for record in db.records("WHERE name > ? AND name < ? ORDER BY name", prefix, after_prefix)]


def require_mergeable(target: Folder, source: Folder) -> None:
    """Raises a `StoreError` unless two indexes have one model and one storage."""
    ours, theirs = target.settings, source.settings
    if ours.model_digest != theirs.model_digest:
        mine, other = (f"{one.method} {one.model_digest[:12]}" for one in (ours, theirs))
        raise StoreError(
            f"{source.path}: cannot be merged, since its model ({other}) is not that of {target.path} ({mine}), "
            "and fingerprints of different models cannot be compared; `afp reindex` moves an index to another model"
        )
    if ours.layout != theirs.layout:
        raise StoreError(
            f"{source.path}: cannot be merged, since it stores {theirs.layout} and {target.path} stores {ours.layout}; "
            "`afp reindex` moves an index to another storage"
        )
