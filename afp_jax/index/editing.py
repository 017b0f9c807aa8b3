"""Removes tracks, and copies them from other indexes. Neither reads any audio."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from afp_jax.errors import StoreError
from afp_jax.index.ingest import failure, store
from afp_jax.results import Outcome
from afp_jax.store import metadata
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import Writer, writing


def remove(folders: Sequence[Folder], names: Sequence[str], catalogue: Path) -> list[Outcome]:
    """Removes tracks from one index, or from the parts of a catalogue. A name that none of them has fails."""
    outcomes = []
    with contextlib.ExitStack() as stack:
        writers = [(folder, stack.enter_context(writing(folder))) for folder in folders]
        for name in names:
            named = [(writer, track) for folder, writer in writers for track in metadata.tracks_named(folder, name)]
            if not named:
                outcomes.append(failure(name, f"{name}: no such track in {catalogue}"))
            for writer, track in named:
                if writer.record(track.track):
                    writer.delete(track.track)
                    outcomes.append(Outcome(track.track, "removed", track.seconds))
    return outcomes


def merge(target: Folder, sources: Sequence[Folder], takes: Callable[[str], bool] = bool) -> list[Outcome]:
    """Copies the tracks whose names the target `takes`. If one source does not suit it, nothing is copied."""
    with writing(target) as writer:
        snapshots = [Snapshot.take(source) for source in sources]
        for source in sources:
            metadata.require_mergeable(target, source)
        return [outcome for snapshot in snapshots for outcome in _copy(writer, snapshot, takes)]


def _copy(writer: Writer, snapshot: Snapshot, takes: Callable[[str], bool]) -> Iterator[Outcome]:
    """A track that is here already only gains the other's fields."""
    for record, entry in snapshot.entries(takes):
        name = record.track.track
        old = writer.record(name)
        if isinstance(entry, StoreError):
            yield failure(name, f"{name}: not merged: {entry}")
        elif old and old.origin.digest == entry.origin.digest and writer.is_sound(old):
            if (labelled := old.with_fields(old.own_fields | entry.own_fields)) != old:
                writer.relabel(name, labelled)
            yield Outcome(name, "unchanged" if labelled == old else "updated", old.track.seconds)
        else:
            yield store(writer, entry)
        writer.commit_if_due()
    writer.commit()
