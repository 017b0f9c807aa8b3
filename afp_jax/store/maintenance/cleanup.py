"""Brings an index's files up to its database. It deletes a shard only if the database accounts for it."""

from collections.abc import Collection

from afp_jax.errors import DamageError
from afp_jax.machine import durable
from afp_jax.store.files.database import FORMAT, Database
from afp_jax.store.files.manifests import Manifest
from afp_jax.store.files.records import Record
from afp_jax.store.folder import MANIFESTS_FOLDER, SHARDS_FOLDER, Folder


def manifest_of(folder: Folder, db: Database, shard: str, size: int) -> Manifest:
    return Manifest(folder.settings.to_json(), size, db.records("WHERE shard = ? ORDER BY first_row", shard))


def settle(folder: Folder, db: Database, shards: Collection[str]) -> set[str]:
    """Rewrites the manifest of each listed shard, deletes each other shard, and gives those that are done."""
    sizes, present, done = db.shard_sizes(), folder.shards.names() if shards else set(), set()
    for name in sorted(filter(str.isalnum, shards), key=sizes.__contains__):  # Deleting makes room for writing.
        if name in sizes:
            if name in present:  # An old copy of the database lists shards that are long gone.
                folder.manifests.write(name, manifest_of(folder, db, name, sizes[name]))
        elif folder.shards.delete(name):
            folder.manifests.delete(name)
        else:
            continue
        done.add(name)
    return done


def run(folder: Folder, db: Database) -> None:
    """Deletes what a writer that died has left, where that loses nothing, and writes the manifests that are missing."""
    for name in (SHARDS_FOLDER, MANIFESTS_FOLDER):
        for partial in folder.path.glob(f"{name}/*{durable.PARTIAL_SUFFIX}"):
            partial.unlink()
    listed, described = db.shard_sizes().keys(), folder.manifests.names()
    unwritten = described - folder.shards.names() - listed
    # An earlier release would not keep the manifests up, and it can still write to an index of its own format.
    undescribed = listed - described if db.format() == FORMAT else set()
    spare = {name for name in unknown(folder, db) if _is_spare(folder, db, name)}
    settle(folder, db, unwritten | undescribed | spare)


def unknown(folder: Folder, db: Database) -> set[str]:
    """Lists the shards of which the database knows nothing. It may be an old copy, or a writer may have died."""
    return folder.shards.names() - db.shard_sizes().keys() - db.pending()


def advice(folder: Folder, db: Database) -> str | None:
    """Says what to do about the unknown shards, if there are any."""
    if not (names := sorted(unknown(folder, db))):
        return None
    described = [name for name in names if _own_manifest(folder, name)]
    remedy = "`afp repair` takes in its tracks" if described else "it has no manifest that fits, so it is left alone"
    return f"{folder.path}: the database does not know the shard {(described or names)[0]}; {remedy}"


def is_sound(folder: Folder, size: int, record: Record) -> bool:
    """Says whether a track's bytes are as they were written, in a shard of `size` rows."""
    try:
        return record.matches(folder.shards.open(record.shard, size))
    except DamageError:
        return False


def _own_manifest(folder: Folder, shard: str) -> Manifest | None:
    manifest = folder.manifests.read(shard)
    return manifest if manifest and manifest.settings == folder.settings.to_json() else None


def _is_spare(folder: Folder, db: Database, shard: str) -> bool:
    """Says whether the index has a sound copy of every track in an unknown shard."""
    if not (manifest := _own_manifest(folder, shard)):
        return False
    twins, sizes = [(one, db.record(one.track.track)) for one in manifest.records], db.shard_sizes()
    is_same = all(twin and twin.origin.digest == one.origin.digest for one, twin in twins)
    return is_same and all(twin and is_sound(folder, sizes.get(twin.shard, 0), twin) for _, twin in twins)
