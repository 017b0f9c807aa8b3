"""A benchmark's output folder. It keeps each finished piece of work, so that the same command resumes."""

import contextlib
import csv
import hashlib
import importlib.metadata
import io
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from afp_jax.errors import AudioError, BenchmarkError
from afp_jax.index import Index
from afp_jax.loading.sources import find
from afp_jax.machine import durable
from afp_jax.store.folder import is_vacant
from afp_jax.text import counted, safe_cell

log = logging.getLogger("afp_jax")

Item = TypeVar("Item")


class Workdir:
    """Nothing is written until there is work to keep.

    Attributes:
      errors: A sentence for each file that could not be read. Such a file counts as a miss.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.errors = path, list[str]()
        if path.exists() and not (path / "progress").is_dir() and (not path.is_dir() or any(path.iterdir())):
            raise BenchmarkError(f"{path}: holds something other than a benchmark's results; name a new folder")

    def kept(self, name: str) -> Path:
        """Gives the path of a file that holds progress."""
        (self.path / "progress").mkdir(parents=True, exist_ok=True)
        return self.path / "progress" / name

    def index(self, model: str, references: Sequence[Path]) -> tuple[Index, list[float]]:
        """Gives an index of just these files, and the length of each in seconds."""
        saved = find(model).saved
        folder = self.kept(f"index-{digest((saved.digest, saved.calibration))}")
        index = Index.create(folder, model=model) if is_vacant(folder) else Index.open(folder)
        names = list(map(os.path.abspath, references))
        if others := {track.track for track in index.tracks()} - set(names):
            index.remove(others)
        outcomes = index.add(names, progress=True)
        self.errors += [outcome.error for outcome in outcomes if outcome.error]
        seconds = {outcome.track: outcome.seconds for outcome in outcomes}
        return index, [seconds.get(name, 0.0) for name in names]

    def each(self, name: str, items: Sequence[Item], work: Callable[[Item], Any], inputs: object) -> Iterator[Any]:
        """Gives the result of `work` for each item, as JSON holds it, or None if its audio cannot be read.

        A kept result is used if the `inputs`, its item and all items before it are what they were.
        """
        key = digest((importlib.metadata.version("afp-jax"), inputs))
        with self.kept(f"{name}.jsonl").open("a+b") as journal:
            journal.seek(0)
            for item in counted(items, name.capitalize(), "part", progress=True):
                key, position = digest((key, stamped(item))), journal.tell()
                if not (entry := _entry(journal.readline(), key)):
                    journal.truncate(position)
                    try:
                        entry = {"key": key, "result": work(item)}
                    except AudioError as error:
                        entry = {"key": key, "error": str(error)}
                    journal.write(json.dumps(entry).encode() + b"\n")
                    journal.flush()
                    journal.seek(0, os.SEEK_END)
                if "error" in entry:
                    self.errors.append(entry["error"])
                    log.error("%s", entry["error"])
                yield entry.get("result")

    def write(self, name: str, text: str) -> None:
        self.kept(name)
        durable.write(self.path / name, [text.encode("utf-8", "surrogateescape")])

    def write_matches(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Writes the file that a benchmark's own scorer reads."""
        cells = ([safe_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header, *cells])
        self.write("matches.csv", text.getvalue())


def stamped(item: object) -> object:
    """Gives a value that changes when the item does. For a path, that includes its file."""
    if isinstance(item, list | tuple):
        return list(map(stamped, item))
    if isinstance(item, Path):
        with contextlib.suppress(OSError, ValueError):
            status = item.stat()
            return str(item), status.st_size, status.st_mtime_ns
    return item


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _entry(line: bytes, key: str) -> dict[str, Any] | None:
    """A line that a crash has cut short is no entry."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        if line.endswith(b"\n") and (entry := json.loads(line))["key"] == key:
            return dict(entry)
    return None
