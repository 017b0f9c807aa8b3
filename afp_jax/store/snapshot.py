"""One committed state of an index, as mapped arrays. Later writes do not disturb it."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Self

from afp_jax.errors import DamageError
from afp_jax.lookup.base import Identity
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.joined import RowRange
from afp_jax.store.files.records import Entry, Record, Track
from afp_jax.store.files.shards import REMEDY
from afp_jax.store.files.sorted_rows import AnyRows
from afp_jax.store.folder import Folder, Settings


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """The records and the open shards of one commit. A shard that cannot be opened has its error instead."""

    folder: Folder
    settings: Settings
    revision: object
    records: list[Record]  # They are in the order of their rows.
    shards: dict[str, AnyRows | DamageError]
    watches: list[Callable[[], None]]

    @classmethod
    def take(cls, folder: Folder) -> Self:
        shards: dict[str, AnyRows | DamageError] = {}
        watches = []
        with folder.transaction() as db:
            records, sizes = db.records("ORDER BY shard, first_row"), db.shard_sizes()
            for name in {record.shard for record in records}:
                try:
                    shards[name] = folder.shards.open(name, sizes.get(name, 0))
                    watches.append(folder.shards.watch(name, sizes[name]))
                except DamageError as error:
                    shards[name] = DamageError(str(error))  # A traceback would keep the other shards mapped.
            return cls(folder, folder.settings, db.revision(), records, shards, watches)

    @property
    def layout(self) -> Layout:
        return self.settings.layout

    def entries(self, takes: Callable[[str], bool] = bool) -> Iterator[tuple[Record, Entry | DamageError]]:
        """Verifies each track whose name it `takes`, and gives its entry or what is wrong with it."""
        for record in (record for record in self.records if takes(record.track.track)):
            shard = self.shards[record.shard]
            if isinstance(shard, DamageError):
                yield record, shard
            elif record.matches(shard):
                yield record, Entry(record.track, record.origin, shard.cut(record.first_row, record.rows))
            else:
                yield record, DamageError(f"{self.folder.path}: stored bytes do not match their checksum")

    def catalogue(self, holds: Callable[[Track], bool] = bool) -> Catalogue:
        """Makes a catalogue of the tracks that it `holds`. It reads no vectors, so it does not verify them."""
        parts, records = [], [record for record in self.records if holds(record.track)]
        for record in records:
            shard = self.shards[record.shard]
            if isinstance(shard, DamageError):
                raise DamageError(f"{shard}; {REMEDY}")
            if not record.intact or record.first_row + record.rows > shard.size:
                raise DamageError(f"{self.folder.path}: a track's record is damaged; `afp repair` mends it")
            parts.append(RowRange(shard, record.first_row, record.rows))
        # The cached lookups of a part must not take the place of the whole catalogue's.
        owner = str(self.folder.path) if len(records) == len(self.records) else f"a part of {self.folder.path}"
        identity = Identity(owner, [(one.shard, one.first_row, one.rows) for one in records])
        tracks = [(record.track, record.rows) for record in records]
        return Catalogue(self.layout, tracks, parts, identity, watches=self.watches)
