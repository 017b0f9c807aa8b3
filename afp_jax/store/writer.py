"""Changes to an index. A shard is written and synced, then its rows are committed, then old files are deleted."""

import contextlib
import dataclasses
import functools
import itertools
import logging
import os
import time
from collections.abc import Iterator, Sequence

from afp_jax.errors import DamageError, StoreError
from afp_jax.store.encoding.layout import Rows
from afp_jax.store.files.database import Database
from afp_jax.store.files.joined import Part, RowRange
from afp_jax.store.files.manifests import Manifest
from afp_jax.store.files.records import Entry, Record
from afp_jax.store.folder import Folder, reporting
from afp_jax.store.maintenance import cleanup, compaction

log = logging.getLogger("afp_jax")

COMMIT_SECONDS = 2.0


class Writer:
    """Gathers changes, and commits them together every few seconds."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self.settings = folder, folder.refresh()
        self._changes: dict[str, Entry | Record | None] = {}
        self._pending_rows = 0
        self._committed_at = time.monotonic()
        self._open_shard = functools.lru_cache(maxsize=16)(folder.shards.open)
        self._uncommitted: set[str] = set()  # This writer has begun these shards, and may not have committed them.
        self._settled: set[str] = set()  # The next commit says that these are no longer pending.
        self._has_warned = False

    def put(self, entry: Entry) -> None:
        """Add a track, or replace the one of that name."""
        self._changes[entry.track.track] = entry
        self._pending_rows += entry.rows.size

    def relabel(self, old_name: str, record: Record) -> None:
        """Give a committed track another name or stamp, and keep its fingerprints."""
        self.delete(old_name)
        self._changes[record.track.track] = record

    def delete(self, name: str) -> None:
        self._changes[name] = None

    def record(self, name: str) -> Record | None:
        """The committed track of this name, if no change to it is waiting."""
        with self._transaction() as db:
            return None if name in self._changes else db.record(name)

    def records_with(self, digest: str) -> list[Record]:
        with self._transaction() as db:
            records = db.records("WHERE digest = ? ORDER BY name", digest)
        return [record for record in records if record.track.track not in self._changes]

    def names(self) -> list[str]:
        """Lists the committed tracks that came from a file."""
        return [os.fsdecode(name) for name, _ in self.file_lengths()]

    def file_lengths(self) -> list[tuple[bytes, float]]:
        """Lists the name and the seconds of each committed track that came from a file."""
        with self._transaction() as db:
            return db.file_lengths()

    def rows(self, record: Record) -> Rows:
        """The fingerprints of a committed track. A commit since `record` was read may have moved them."""
        with self._transaction() as db:
            record = db.record(record.track.track) or record
            size = db.shard_sizes().get(record.shard, 0)
        return self._open_shard(record.shard, size).cut(record.first_row, record.rows)

    def is_sound(self, record: Record) -> bool:
        try:
            return record.intact and self.rows(record).checksum() == record.checksum
        except DamageError:
            return False

    def clean_up(self) -> None:
        """Deletes the shards that are known to be of no use, and brings the manifests up to date."""
        self._open_shard.cache_clear()
        with self._maintenance():
            self._settle()
            self._clean_up()

    def commit_if_due(self) -> None:
        if (
            time.monotonic() - self._committed_at >= COMMIT_SECONDS
            or self._pending_rows >= compaction.COMPACTION.full_rows
        ):
            self.commit()

    def commit(self) -> None:
        changes, self._changes, self._pending_rows = self._changes, {}, 0
        if changes:
            with reporting(self._folder.path, "write"):
                self._apply(changes)
        with self._maintenance():
            self._compact()
            if changes:
                self._clean_up()
        self._committed_at = time.monotonic()

    @contextlib.contextmanager
    def _transaction(self, write: bool = False) -> Iterator[Database]:
        """The writer's lock does not stop a user from deleting the folder and building another index there."""
        with self._folder.transaction(write) as db:
            if self._folder.settings != self.settings:
                raise self._folder.replaced_error()
            if write:
                for name in self._settled:
                    db.execute("DELETE FROM pending WHERE shard = ?", (name,))
                self._settled = set()
            yield db

    @contextlib.contextmanager
    def _maintenance(self) -> Iterator[None]:
        """A change that is committed has not failed, whatever becomes of the work that follows it."""
        try:
            with reporting(self._folder.path, "write"):
                yield
        except StoreError as error:
            if not self._has_warned:
                log.warning("%s; what was committed stands, and a later change frees the space", error)
            self._has_warned = True

    def _clean_up(self) -> None:
        with self._transaction() as db:
            cleanup.run(self._folder, db)

    def _settle(self) -> None:
        with self._transaction() as db:
            due = db.pending() - self._settled | self._uncommitted - db.shard_sizes().keys()
            self._settled |= cleanup.settle(self._folder, db, due)
        self._uncommitted = set()

    def _apply(self, changes: dict[str, Entry | Record | None]) -> None:
        records = [change for change in changes.values() if isinstance(change, Record)]
        entries = [change for change in changes.values() if isinstance(change, Entry)]
        unplaced = [
            Record(entry.track, entry.origin, "", 0, entry.rows.size, entry.rows.checksum()) for entry in entries
        ]
        placed = self._write_shard(unplaced, [entry.rows for entry in entries])
        with self._transaction(write=True) as db:
            _replace(db, list(changes), records, placed)

    def _write_shard(self, records: Sequence[Record], parts: Sequence[Part]) -> list[Record]:
        """The same records, pointing into a new shard of `parts`."""
        if not records:
            return []
        firsts, placed = [0, *itertools.accumulate(part.size for part in parts)], list[Record]()

        def describe(shard: str) -> None:
            self._uncommitted.add(shard)
            for record, (first, end) in zip(records, itertools.pairwise(firsts), strict=True):
                placed.append(dataclasses.replace(record, shard=shard, first_row=first, rows=end - first))
            self._folder.manifests.write(shard, Manifest(self.settings.to_json(), firsts[-1], placed))

        self._folder.shards.write(parts, describe)
        return placed

    def _compact(self) -> None:
        """Give back the space of removed tracks, and keep the number of shards small."""
        self._open_shard.cache_clear()  # Windows cannot delete a file that is mapped.
        tried: set[str] = set()
        while True:
            with self._transaction() as db:
                sizes = db.shard_sizes()
                dead = dict(db.execute("SELECT name, CAST(rows - live_rows AS INTEGER) FROM shards"))
            self._settle()  # First, because on a full disk it makes room for the rewrite.
            usage = {
                name: compaction.Usage(size, dead.get(name) or 0) for name, size in sizes.items() if name not in tried
            }
            group = compaction.next_group(usage, self.settings.layout, self._folder.shards.room())
            if not group:
                return
            tried.update(group)
            self._rewrite({name: sizes[name] for name in group})

    def _rewrite(self, sizes: dict[str, int]) -> None:
        """Copy the tracks of these shards into one. Damaged shards stay as they are, for `check` to report."""
        with self._transaction() as db:
            records = [record for name in sizes for record in db.records("WHERE shard = ? ORDER BY first_row", name)]
            live_rows = sum(rows for name, rows in db.execute("SELECT name, live_rows FROM shards") if name in sizes)
        try:
            opened = {name: self._folder.shards.open(name, size) for name, size in sizes.items()}
        except DamageError:
            return
        is_whole = sum(record.rows for record in records) == live_rows  # A damaged database may hide a track.
        if is_whole and all(
            record.intact and record.first_row + record.rows <= sizes[record.shard] for record in records
        ):
            parts = [RowRange(opened[record.shard], record.first_row, record.rows) for record in records]
            placed = self._write_shard(records, parts)
            with self._transaction(write=True) as db:
                _replace(db, [record.track.track for record in records], [], placed)


@contextlib.contextmanager
def writing(folder: Folder) -> Iterator[Writer]:
    """Holds the writer's lock. Work that is waiting is committed on the way out, after Ctrl-C too."""
    with folder.lock():
        writer = Writer(folder)
        writer.clean_up()
        try:
            yield writer
            writer.commit()
        except KeyboardInterrupt:
            writer.commit()
            raise
        finally:
            writer.clean_up()
        with contextlib.suppress(StoreError), folder.transaction() as db, reporting(folder.path, "read"):
            if advice := cleanup.advice(folder, db):
                log.warning("%s", advice)


def _replace(db: Database, names: Sequence[str], relabelled: Sequence[Record], placed: Sequence[Record]) -> None:
    """Delete the tracks called `names`, and insert the records. `placed` fills one new shard."""
    if placed:
        db.execute("INSERT INTO shards VALUES (?, ?, 0)", (placed[0].shard, sum(record.rows for record in placed)))
    for name in names:
        if old := db.record(name):
            db.execute("DELETE FROM tracks WHERE name = ?", (os.fsencode(name),))
            db.execute("UPDATE shards SET live_rows = live_rows - ? WHERE name = ?", (old.rows, old.shard))
            db.execute("INSERT OR IGNORE INTO pending VALUES (?)", (old.shard,))
    db.insert([*relabelled, *placed])
    is_empty = "NOT EXISTS (SELECT 1 FROM tracks WHERE shard = shards.name)"
    db.execute(f"DELETE FROM shards WHERE name IN (SELECT shard FROM pending) AND {is_empty}")
