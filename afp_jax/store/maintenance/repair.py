"""Rebuilds an index's database from whatever it still says and from the manifests, and puts a lost model back."""

import collections
import contextlib
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from afp_jax.errors import DamageError, ModelError, StoreError
from afp_jax.machine import durable
from afp_jax.methods.registry import SHIPPED_METHODS
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.results import Outcome
from afp_jax.store import folder as folders
from afp_jax.store.files.manifests import Manifest, Manifests
from afp_jax.store.files.records import Record
from afp_jax.store.files.shards import Shards
from afp_jax.store.folder import DATABASE_FILE, Folder, Settings
from afp_jax.store.maintenance import cleanup
from afp_jax.store.writer import Writer

FORMER_FILE = f"{DATABASE_FILE}.before-repair"


def run(path: Path, model: SavedModel | None) -> list[Outcome]:
    """Gives an outcome for each track. No fingerprints that could still be of use are deleted."""
    with folders.reporting(path, "read"):
        if not ((path / folders.SHARDS_FOLDER).is_dir() or (path / MODEL_FOLDER).is_dir()) or folders.is_vacant(path):
            Folder(path)  # This says what the folder is, unless it is an index without tracks.
    with folders.locked(path), folders.reporting(path, "repair"):
        stored, listed = _from_database(path)
        manifests = Manifests(path / folders.MANIFESTS_FOLDER)
        described = {name: one for name in manifests.newest_first() if (one := manifests.read(name))}
        # A reindex that is stopped in its commit leaves links to its shards, which count only if there are no others.
        every, staged = listed | described, folders.staged_shards(path)
        present = [name for name in every if (path / folders.SHARDS_FOLDER / f"{name}.shard").exists()]
        counted = [name for name in present if name not in staged] or present or list(described)
        settings, model = _settings_and_model(path, stored, [every[name] for name in counted], model)
        listed = listed if settings == stored else {}
        # A manifest is never behind a sound database, and it is ahead of an old copy. Of two versions of a track,
        # the listed one wins, or else the newer.
        shards = listed | {name: one for name, one in described.items() if one.settings == settings.to_json()}
        kept = _best_records(Shards(path / folders.SHARDS_FOLDER, settings.layout), shards)
        rebuilt = {name: one._replace(records=[]) for name, one in shards.items()}
        for record, _ in kept.values():
            rebuilt[record.shard].records.append(record)
        _replace_database(path, settings, rebuilt)
        if model:
            model.write(path / MODEL_FOLDER)
        Writer(Folder(path)).clean_up()
    if not model:
        remedy = "`afp repair --model` takes it from another index or a run, and `afp reindex --model` moves to another"
        raise ModelError(f"{path / MODEL_FOLDER}: the model {settings.model_digest[:12]} is lost; {remedy}")
    known = {record.track.track: record for one in listed.values() for record in one.records}
    return [_outcome(*kept[name], known.get(name)) for name in sorted(kept)]


def _from_database(path: Path) -> tuple[Settings | None, dict[str, Manifest]]:
    """Reads as much as the database gives. The records of a shard that cannot be read are left to its manifest."""
    settings, listed = None, {}
    with contextlib.suppress(DamageError):
        folder = Folder(path)
        settings = folder.settings
        with folder.transaction() as db:
            for name, size in db.shard_sizes().items():
                with contextlib.suppress(DamageError):
                    manifest = cleanup.manifest_of(folder, db, name, size)
                    listed[name] = manifest._replace(records=[one for one in manifest.records if one.intact])
            db.check_integrity()
            cleanup.settle(folder, db, db.pending())
    return settings, {name: one for name, one in listed.items() if name.isalnum() and one.records}


def _settings_and_model(
    path: Path, stored: Settings | None, manifests: Iterable[Manifest], given: SavedModel | None
) -> tuple[Settings, SavedModel | None]:
    """The settings with the most tracks win, since the database may be from before a reindex."""
    tracks = collections.Counter[Settings]({stored: 0} if stored else {})
    for manifest in manifests:
        with contextlib.suppress(ValueError, TypeError, KeyError):
            tracks[Settings.from_json(manifest.settings)] += len(manifest.records)
    if not tracks:
        remedy = "put a backup in its place, or index into a new folder"
        raise StoreError(f"{path}: has neither a sound database nor manifests, so it cannot be rebuilt; {remedy}")
    own = list(_models([path / MODEL_FOLDER]))
    settings = max(tracks, key=lambda one: (tracks[one], one == stored, one.model_digest in [m.digest for m in own]))
    if given and given.digest != settings.model_digest:
        raise ModelError(f"{path}: was made with the model {settings.model_digest[:12]}, and not {given.digest[:12]}")
    shipped = [settings.method] * (settings.method in SHIPPED_METHODS)
    models = [*filter(None, [given]), *own, *_models([path / folders.SUCCESSOR_FOLDER / MODEL_FOLDER, *shipped])]
    return settings, next((model for model in models if model.digest == settings.model_digest), None)


def _models(sources: Iterable[Path | str]) -> Iterator[SavedModel]:
    for source in sources:
        with contextlib.suppress(ModelError):
            yield SavedModel.read(source) if isinstance(source, Path) else SavedModel.find(source)


def _best_records(files: Shards, shards: dict[str, Manifest]) -> dict[str, tuple[Record, bool]]:
    """Gives each track's first sound record, or else its first, with whether it is sound."""
    best: dict[str, tuple[Record, bool]] = {}
    for name, manifest in shards.items():
        try:
            rows = files.open(name, manifest.size)
        except DamageError:
            rows = None
        for record in manifest.records:
            is_sound, earlier = rows is not None and record.matches(rows), best.get(record.track.track)
            if not earlier or (is_sound and not earlier[1]):
                best[record.track.track] = record, is_sound
    return best


def _replace_database(path: Path, settings: Settings, shards: dict[str, Manifest]) -> None:
    """A journal of the old database must not be played back into the new one."""
    database, new = path / DATABASE_FILE, path / f"{DATABASE_FILE}.repaired"
    folders.write_database(path, new, settings, shards)
    if database.is_file():
        shutil.copyfile(database, path / FORMER_FILE)
    (path / f"{DATABASE_FILE}-journal").unlink(missing_ok=True)
    durable.rename(new, database)


def _outcome(record: Record, is_sound: bool, known: Record | None) -> Outcome:
    name, seconds = record.track.track, record.track.seconds
    if not is_sound:
        return Outcome(name, "failed", seconds, f"{name}: its fingerprints are lost; index it again, or remove it")
    return Outcome(name, "unchanged" if record == known else "recovered", seconds)
