"""Each shard has a manifest, which repeats what the database says of it. From those a lost database is rebuilt."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from afp_jax.machine import durable
from afp_jax.store.files.records import Record

SUFFIX = ".json"


class Manifest(NamedTuple):
    """The settings of a shard's index as JSON, the rows of the shard, and the tracks that it holds."""

    settings: str
    size: int
    records: list[Record]

    def to_bytes(self) -> bytes:
        tracks = [[record.track.track, *record.to_sql()[1:]] for record in self.records]
        return json.dumps({"settings": self.settings, "rows": self.size, "tracks": tracks}).encode()


class Manifests:
    """The folder of an index's manifests."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def names(self) -> set[str]:
        return {path.stem for path in self._folder.glob(f"*{SUFFIX}") if path.stem.isalnum()}

    def newest_first(self) -> list[str]:
        return sorted(self.names(), key=lambda shard: (-self._path(shard).stat().st_mtime_ns, shard))

    def read(self, shard: str) -> Manifest | None:
        """Gives None if the manifest is missing or damaged."""
        try:
            stored = json.loads(self._path(shard).read_bytes())
            records = [Record.from_sql((os.fsencode(name), *rest)) for name, *rest in stored["tracks"]]
            manifest = Manifest(str(stored["settings"]), int(stored["rows"]), records)
        except (FileNotFoundError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return None
        return manifest if _are_whole(shard, records) else None

    def write(self, shard: str, manifest: Manifest) -> None:
        """A damaged record never takes the place of a sound one."""
        path, data = self._path(shard), manifest.to_bytes()
        if _are_whole(shard, manifest.records) and not (path.exists() and path.read_bytes() == data):
            self._folder.mkdir(exist_ok=True)
            durable.write(path, [data])

    def set_aside(self, shard: str) -> None:
        """Keeps a manifest under a name that a repair does not read."""
        self._path(shard).replace(self._folder / f"{shard}.before-reindex")

    def delete(self, shard: str) -> None:
        self._path(shard).unlink(missing_ok=True)

    def _path(self, shard: str) -> Path:
        return self._folder / f"{shard}{SUFFIX}"


def _are_whole(shard: str, records: Iterable[Record]) -> bool:
    return shard.isalnum() and all(record.intact and record.shard == shard for record in records)
