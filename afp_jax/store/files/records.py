"""The rows of the `tracks` table."""

import dataclasses
import json
import os
import zlib
from collections.abc import Mapping
from typing import Any, Self

from afp_jax.store.encoding.layout import Rows
from afp_jax.store.files.sorted_rows import AnyRows


@dataclasses.dataclass(frozen=True)
class Track:
    """A track of a catalogue.

    Attributes:
      track: The file's absolute path, or the name that an array was added under.
      seconds: The length of its sound.
      title: The title in the file's tags, if there is one.
      artist: The artist in the file's tags, if there is one.
      fields: The album and the ISRC in its tags, and the user's own fields.
    """

    track: str
    seconds: float
    title: str | None = None
    artist: str | None = None
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)

    def to_json(self) -> dict[str, Any]:
        """Describes the track for a program.

        Returns:
          The object that `afp list` prints. It has no `fields` if there are none.
        """
        return {name: value for name, value in dataclasses.asdict(self).items() if value != {}}


@dataclasses.dataclass(frozen=True)
class Origin:
    """Tells whether a file has changed: cheaply by its `stamp`, surely by the `digest` of its bytes."""

    stamp: str  # It is empty for an array.
    digest: str
    tags: Mapping[str, str] = dataclasses.field(default_factory=dict)  # These fields are the file's own.


@dataclasses.dataclass(frozen=True)
class _Described:
    track: Track
    origin: Origin

    @property
    def own_fields(self) -> dict[str, str]:
        """The fields that the user gave, which outlast a change of the file."""
        return {name: value for name, value in self.track.fields.items() if self.origin.tags.get(name) != value}

    def with_fields(self, own: Mapping[str, str]) -> Self:
        """Replaces the user's fields. Those of the tags stay, unless one of these has the same name."""
        return dataclasses.replace(self, track=dataclasses.replace(self.track, fields={**self.origin.tags, **own}))


@dataclasses.dataclass(frozen=True)
class Entry(_Described):
    """A track with its fingerprints."""

    rows: Rows


@dataclasses.dataclass(frozen=True)
class Record(_Described):
    """A track, and where its fingerprints are."""

    shard: str
    first_row: int
    rows: int
    checksum: int  # This is the CRC-32 of the fingerprints.
    intact: bool = True  # Whether the fields above are as they were written.

    def matches(self, shard: AnyRows) -> bool:
        """Whether this record and its rows of `shard` are undamaged."""
        return self.intact and shard.cut(self.first_row, self.rows).checksum() == self.checksum

    def to_sql(self) -> tuple[Any, ...]:
        """Gives the row's columns. The last but one is a checksum of the others."""
        track, origin = self.track, self.origin
        columns = (
            *(track.seconds, track.title, track.artist, origin.stamp, origin.digest),
            *(self.shard, self.first_row, self.rows, self.checksum),
        )
        name, fields = os.fsencode(track.track), json.dumps([origin.tags, self.own_fields], sort_keys=True)
        fields = fields if track.fields else ""
        return name, *columns, zlib.crc32(name + (json.dumps(columns) + fields).encode()), fields

    @classmethod
    def from_sql(cls, values: tuple[Any, ...]) -> Self:
        """Reads a row of any format. One that does not match its checksum gives a record that is not `intact`."""
        values = (*values, "")[:12]
        name, seconds, title, artist, stamp, digest, shard, first_row, rows, checksum, _, fields = values
        try:
            tags, own = map(dict, json.loads(fields)) if fields else ({}, {})
        except (ValueError, TypeError):
            tags, own = {}, {}
        track = Track(os.fsdecode(name), float(seconds), title and str(title), artist and str(artist), tags | own)
        origin = Origin(str(stamp), str(digest), tags)
        record = cls(track, origin, str(shard), int(first_row), int(rows), int(checksum))
        return record if record.to_sql() == values else dataclasses.replace(record, intact=False)
