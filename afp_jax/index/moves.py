"""Recognises a file that was moved and changed, as by a tagger, from its fingerprints."""

import collections
import contextlib
import dataclasses
import os
from collections.abc import Iterable

import numpy as np

from afp_jax.audio.inputs import streams
from afp_jax.errors import StoreError
from afp_jax.matching.key_scores import occur
from afp_jax.methods.fingerprints import Keys
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.records import Entry, Record
from afp_jax.store.writer import Writer


@dataclasses.dataclass(frozen=True)
class Sameness:
    """Says when a new file is a gone track. Another machine rounds a little differently, so none is exact.

    Attributes:
      vector_cosine: Every vector must be this alike. Another version of a track falls far below it somewhere.
      key_share: This share of the keys must agree.
      max_compared: The gone tracks of one length that are compared, where none has the very same fingerprints.
    """

    vector_cosine: float = 0.9
    key_share: float = 0.99
    max_compared: int = 50


SAMENESS = Sameness()


class Gone:
    """The tracks whose files are no longer there. Only those as long as a new file are ever looked for on disk."""

    def __init__(self, writer: Writer, layout: Layout) -> None:
        self._writer, self._layout = writer, layout
        self._unchecked: dict[float, list[bytes]] | None = None
        self._gone: dict[float, list[Record]] = {}

    def former(self, entry: Entry) -> Record | None:
        """The track that has the audio of `entry`, if its file is gone."""
        gone, checksum = self._as_long_as(entry.track.seconds), entry.rows.checksum()
        for record in [one for one in gone if one.checksum == checksum] or gone[: SAMENESS.max_compared]:
            name = record.track.track
            if self._writer.record(name) and (record.checksum == checksum or self._is_alike(record, entry.rows)):
                gone.remove(record)
                return record
        return None

    def _as_long_as(self, seconds: float) -> list[Record]:
        if self._unchecked is None:
            self._unchecked = collections.defaultdict(list)
            for name, stored_seconds in self._writer.file_lengths():
                self._unchecked[round(100 * stored_seconds, 0)].append(name)
        if (length := round(100 * seconds, 0)) not in self._gone:
            names = missing(self._unchecked[length])
            self._gone[length] = [record for name in names if (record := self._writer.record(name))]
        return self._gone[length]

    def _is_alike(self, record: Record, rows: Rows) -> bool:
        try:
            stored = self._writer.rows(record)
        except StoreError:
            return False
        if not self._layout.dim:
            shared = occur(Keys(rows.hops, rows.codes), Keys(stored.hops, stored.codes), jitter=0)
            return bool(shared.sum() >= SAMENESS.key_share * max(rows.size, stored.size))
        if not np.array_equal(stored.hops, rows.hops):
            return False
        ours, theirs = (self._layout.decode(one.vectors) for one in (rows, stored))
        return bool(
            np.all(
                np.vecdot(ours, theirs)
                >= SAMENESS.vector_cosine * np.sqrt(np.vecdot(ours, ours) * np.vecdot(theirs, theirs))
            )
        )


def is_gone(record: Record) -> bool:
    """An array has no file to lose."""
    return bool(record.origin.stamp) and _is_missing(record.track.track)


def missing(names: Iterable[bytes]) -> list[str]:
    """Sorts out the names that have no file. A folder that holds many of them is listed, which is faster."""
    many, unseen = 32, set(names)
    folders = collections.Counter(name.rpartition(os.sep.encode())[0] for name in unseen)
    for folder in (folder for folder, count in folders.items() if count >= many):
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            unseen -= {entry.path for entry in entries if not entry.is_symlink()}
    return list(filter(_is_missing, map(os.fsdecode, sorted(unseen))))


def _is_missing(name: str) -> bool:
    return not os.path.exists(streams.split(name)[0])
