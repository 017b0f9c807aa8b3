"""Finds and reads the parts of a data set. Each function names what is missing or malformed."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NoReturn, TypeVar

import numpy as np

from afp_jax.audio.inputs import files
from afp_jax.errors import BenchmarkError

Record = TypeVar("Record")
MAX_DEPTH = 5  # An archive wraps its contents in a few folders.


def search(data: Path, name: str) -> Path | None:
    """Gives the file or folder of this name that lies least deep under `data`, if there is one."""
    if not data.is_dir():
        raise BenchmarkError(f"{data}: is not a folder")
    for depth in range(MAX_DEPTH):
        if len(found := sorted(data.glob("*/" * depth + name))) > 1:
            raise BenchmarkError(f"{data}: holds both {found[0]} and {found[1]}; name the folder of one data set")
        if found:
            return found[0]
    return None


def locate(data: Path, *names: str) -> list[Path]:
    found = {name: search(data, name) for name in names}
    if missing := [name for name, path in found.items() if not path]:
        raise BenchmarkError(f"{data}: lacks {' and '.join(missing)}")
    return [path for path in found.values() if path]


def audio_in(folder: Path) -> list[Path]:
    """Lists the audio under a folder, sorted by the text of its paths, as the benchmarks' own code does."""

    def refuse(path: Path, error: Exception) -> NoReturn:
        raise error

    candidates = files.find_audio([os.path.abspath(folder)], refuse) if folder.is_dir() else []
    if not (found := sorted(candidates, key=Path.as_posix)):
        raise BenchmarkError(f"{folder}: holds no audio")
    return found


def by_name(folder: Path, name_of: Callable[[Path], str]) -> dict[str, Path]:
    """Gives the audio under a folder, by the names that the annotations use."""
    named: dict[str, Path] = {}
    for path in audio_in(folder):
        if (first := named.setdefault(name_of(path), path)) != path:
            raise BenchmarkError(f"{path}: the benchmark cannot tell its name from that of {first}")
    return named


def require_named(table: Path, names: Iterable[str], named: Mapping[str, Path], folder: Path) -> None:
    if missing := sorted(set(names) - named.keys()):
        more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        raise BenchmarkError(f"{folder}: lacks {missing[0]}{more}, which {table.name} names")


def text_of(path: Path) -> str:
    """A byte that is not UTF-8 stays as it is, as it does in a file's name."""
    try:
        return path.read_text("utf-8-sig", "surrogateescape")
    except OSError as error:
        raise BenchmarkError(f"{path}: cannot be read: {error.strerror}") from error


def read_table(path: Path, parse: Callable[[dict[str, str]], Record]) -> list[Record]:
    """Parses each row of a CSV file that has a header."""
    reader = csv.DictReader(io.StringIO(text_of(path)), restval="")
    try:
        records = list(map(parse, reader))
    except KeyError as error:
        raise BenchmarkError(f"{path}: has no column {error}") from None
    except (ValueError, csv.Error) as error:
        raise BenchmarkError(f"{path}, line {reader.line_num}: {error}") from None
    if not records:
        raise BenchmarkError(f"{path}: has no rows")
    return records


def read_integers(path: Path) -> np.ndarray:
    try:
        values = np.load(path)
    except OSError as error:
        raise BenchmarkError(f"{path}: cannot be read: {error.strerror or error}") from error
    except (ValueError, EOFError):
        values = None
    if not isinstance(values, np.ndarray) or not values.size or values.dtype.kind not in "iu" or values.min() < 0:
        raise BenchmarkError(f"{path}: is not a NumPy file of whole numbers from 0 on")
    return values.ravel().astype(int)
