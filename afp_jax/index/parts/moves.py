"""Follows a file whose new path belongs to another part than its old one did."""

import dataclasses
from collections.abc import Sequence

from afp_jax.index.moves import is_gone
from afp_jax.results import Outcome
from afp_jax.store.files.records import Record
from afp_jax.store.folder import Folder
from afp_jax.store.writer import writing


def follow(parts: Sequence[Folder], outcomes: Sequence[Outcome]) -> list[Outcome]:
    """An added track takes the place and the fields of one in any part that has its bytes and has lost its file."""
    added, new = {one.track for one in outcomes if one.status == "added"}, dict[str, Record]()
    if not added or len(parts) == 1:
        return list(outcomes)
    for part in parts:
        new |= {record.origin.digest: record for record in _records(part) if record.track.track in added}
    formers: dict[str, Record] = {}
    for part in parts:
        for record in _records(part):
            if record.origin.digest in new and is_gone(record):
                formers.setdefault(new[record.origin.digest].track.track, record)
    if not formers:
        return list(outcomes)
    # The fields are copied first, so that a crash between the two steps loses none.
    for part in parts:
        with writing(part) as writer:
            for name, former in formers.items():
                if former.own_fields and (moved := writer.record(name)):
                    writer.relabel(name, moved.with_fields(former.own_fields))
    gone = {former.track.track for former in formers.values()}
    for part in parts:
        with writing(part) as writer:
            for name in gone.intersection(writer.names()):
                writer.delete(name)
    return [dataclasses.replace(one, status="moved") if one.track in formers else one for one in outcomes]


def _records(part: Folder) -> list[Record]:
    with part.transaction() as db:
        return db.records()
