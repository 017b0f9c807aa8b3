"""Moves an index to another model or storage, by fingerprinting its tracks' files again."""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from afp_jax.audio.inputs import streams
from afp_jax.errors import AfpError
from afp_jax.index import ingest
from afp_jax.loading import sources
from afp_jax.methods.saved import SavedModel, successor
from afp_jax.results import Outcome
from afp_jax.store.encoding.layout import KEYS, Layout
from afp_jax.store.files.records import Record
from afp_jax.store.folder import Folder
from afp_jax.store.maintenance import index_swap
from afp_jax.store.writer import Writer, writing
from afp_jax.text import counted

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

NO_BUNDLE = "none"


class Target(NamedTuple):
    """What an index is to become. None keeps what it has."""

    model: "sources.ModelLike | None"
    storage: str | None
    bundle: str | None
    block: int | None

    def model_for(self, folder: Folder) -> SavedModel:
        """A target that names nothing asks for the shipped model that has replaced the index's own."""
        if self.model is not None:
            return sources.find(self.model).saved
        own = folder.model()
        return (successor(own) or own) if all(option is None for option in self) else own

    def layout_for(self, old: Layout, model: "AnyFingerprinter", is_same_model: bool) -> Layout:
        """Keys have no storage or bundle to pass on. Another model takes its own default in place of a default."""
        is_kept = old.storage != KEYS and (is_same_model or old.storage not in ("int4", "int8"))
        storage = self.storage or (old.storage if is_kept else None)
        bundle = None if self.bundle == NO_BUNDLE else self.bundle or (old.bundle if model.dim else None)
        block = old.block if self.block is None and bundle and old.bundle else self.block
        return Layout.of(model, storage, bundle, block)


def run(folder: Folder, target: Target, drop_missing: bool, progress: bool) -> list[Outcome]:
    """Returns an outcome for each track. If any has failed, the index is as it was."""
    with folder.lock():
        records = _records(folder)
        model = target.model_for(folder)
        fingerprinter, _ = ingest.load(model, target.model or folder.path)
        layout = target.layout_for(folder.settings.layout, fingerprinter, model.digest == folder.settings.model_digest)
        ingest.warn_of_default_confidence(model, target.model or folder.path)
        if (model.digest, layout) == (folder.settings.model_digest, folder.settings.layout):
            index_swap.finish(folder, model)  # The fingerprints stay, and at most the calibration is new.
            return [Outcome(name, "unchanged", record.track.seconds) for name, record in records.items()]
        staged = index_swap.begin(folder, model, layout)
        # The old model is needed only for a file that has changed. If it is lost, the new one's hops must do.
        stored = functools.partial(
            ingest.stored_in, Writer(folder), functools.cache(lambda: _own(folder) or fingerprinter)
        )
        lost = _fill(staged, records, stored, fingerprinter, progress)
        del stored  # It keeps shards mapped, which Windows cannot delete.
        if lost and not drop_missing:
            return [lost.get(name, Outcome(name, "unchanged", one.track.seconds)) for name, one in records.items()]
        index_swap.commit(folder, staged)
    return [
        Outcome(name, "removed" if name in lost else "replaced", one.track.seconds) for name, one in records.items()
    ]


def _fill(
    staged: Folder,
    records: dict[str, Record],
    stored: Callable[[str], ingest.Stored | None],
    fingerprinter: "AnyFingerprinter",
    progress: bool,
) -> dict[str, Outcome]:
    """Makes `staged` hold the tracks of `records` and no others. Returns a failure for each that it cannot hold."""
    lost, ready = {}, _records(staged)
    with writing(staged) as writer:
        sounds = []
        for name, record in records.items():
            path, choice = streams.split(name)
            if not record.origin.stamp:
                lost[name] = ingest.failure(name, f"{name}: was added as an array, so it has no file to read again")
            elif os.path.lexists(path):
                sounds.append((Path(path), choice))
            elif not (name in ready and ready[name].origin.digest == record.origin.digest):
                lost[name] = ingest.failure(name, f"{name}: the file is gone")
        for name in ready.keys() - (records.keys() - lost.keys()):
            writer.delete(name)
        writer.commit()
        work = ingest.add_files(writer, sounds, lambda: fingerprinter, staged.settings.layout, stored)
        with contextlib.closing(work):
            for outcome in counted(work, "Reindexing", "file", progress, len(sounds)):
                if outcome.status in ("failed", "silent", "short"):
                    cause = (
                        outcome.error or f"{outcome.track}: is too {'quiet' if outcome.seconds else 'short'} to store"
                    )
                    lost[outcome.track] = Outcome(outcome.track, "failed", error=cause)
                    writer.delete(outcome.track)
        writer.commit()
        for name, made in _records(staged).items():  # The user's fields may have changed since an earlier attempt.
            if (labelled := made.with_fields(records[name].own_fields)) != made:
                writer.relabel(name, labelled)
    return lost


def _own(folder: Folder) -> "AnyFingerprinter | None":
    try:
        return ingest.load(folder.model(), folder.path, verify=False)[0]
    except AfpError:
        return None


def _records(folder: Folder) -> dict[str, Record]:
    with folder.transaction() as db:
        return {record.track.track: record for record in db.records()}
