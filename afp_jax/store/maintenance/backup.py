"""Copies one committed state of an index, while others may write to it."""

from pathlib import Path

from afp_jax.errors import DamageError, StoreError
from afp_jax.store.files.manifests import Manifest
from afp_jax.store.files.shards import REMEDY, Shards
from afp_jax.store.folder import Folder
from afp_jax.store.maintenance import cleanup


def copy(folder: Folder, target: Path) -> Folder:
    """The copy is verified, and it is no index until it is whole."""
    if target.resolve().is_relative_to(folder.path.resolve()):
        raise StoreError(f"{target}: lies inside the index; a backup needs a folder of its own")
    with folder.transaction() as db:  # Mapping is quick, so a writer hardly waits.
        db.check_integrity()
        sizes, model, layout = db.shard_sizes(), folder.model(), folder.settings.layout
        manifests = {name: cleanup.manifest_of(folder, db, name, size) for name, size in sizes.items()}
        if (
            sum(len(one.records) for one in manifests.values())
            != db.execute("SELECT COUNT(*) FROM tracks").fetchone()[0]
        ):
            raise DamageError(f"{folder.path}: a track's record is damaged; `afp repair` mends it")
        try:
            mapped = {name: folder.shards.map(name, size) for name, size in sizes.items()}
        except DamageError as error:
            raise DamageError(f"{error}, so no backup is made; {REMEDY}") from error

    def fill(shards: Shards) -> dict[str, Manifest]:
        for name, manifest in manifests.items():
            shards.copy(name, mapped.pop(name))
            rows = shards.open(name, manifest.size)
            if damaged := [record.track.track for record in manifest.records if not record.matches(rows)]:
                raise DamageError(f"{folder.path}: holds {damaged[0]} damaged, so no backup is made; {REMEDY}")
        return manifests

    return Folder.create(target, model, layout, fill)
