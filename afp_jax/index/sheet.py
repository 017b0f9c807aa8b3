"""Reads a table as people and spreadsheets save one: any delimiter, a title above it, columns by several names."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from afp_jax.audio.decoding.opening import unreadable
from afp_jax.errors import AfpError, OptionError

DELIMITERS = ",;\t|"
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gbk", "cp949", "big5")
_MARKS = {
    **dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "utf-32"),
    **dict.fromkeys([codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE], "utf-16"),
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


Reading = TypeVar("Reading", bound=Hashable)
Columns = Mapping[str, Sequence[str]]  # Each column has the names that it may go by. Of several, the first wins.


class SheetError(AfpError):
    """A table cannot be read, or can be read in more than one way."""


class Sheet(NamedTuple):
    """The cells of a table, its delimiter, and the columns that were not asked for."""

    rows: dict[int, dict[str, str]]  # The rows are keyed by their line, and each has a cell for every column.
    delimiter: str
    ignored: list[str]
    others: dict[int, list[str]]  # Each row has its cells in the `ignored` columns.


def texts(path: Path, encoding: str | None) -> dict[str, str]:
    """The file's text by encoding: one if it is given or marked or UTF-8, and else each code page that fits."""
    max_bytes = 1 << 28
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise SheetError(f"{path}: {unreadable(error)}") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SheetError(f"{path}: is a workbook or an archive, so save it as CSV")
    if len(data) > max_bytes:
        raise SheetError(f"{path}: is too large for a table")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    for names in ([encoding],) if encoding else (["utf-8"], CODE_PAGES):
        if found := {name: text for name in names if (text := _decode(data, name)) is not None}:
            return found
    raise SheetError(f"{path}: is not text in {encoding or 'any known encoding'}")


def settle(path: Path, texts: Mapping[str, str], read: Callable[[str], Reading]) -> str:
    """A code page is not marked. It is taken if its text can be read, and no other such text is read differently."""
    if len(texts) == 1:
        return next(iter(texts.values()))
    readings, failures = {}, []
    for text in texts.values():
        try:
            readings[read(text)] = text
        except SheetError as error:
            failures.append(error)
    if len(readings) == 1:
        return readings.popitem()[1]
    if not readings and len(set(map(str, failures))) == 1:
        raise failures[0]
    line = next(n for n, text in enumerate(next(iter(texts.values())).split("\n"), 1) if not text.isascii())
    raise SheetError(f"{path}, line {line}: is not UTF-8, so save it as that, or give its encoding, such as cp1252")


def parse(path: Path, text: str, wanted: Columns, required: Sequence[str]) -> Sheet:
    """Finds the header and the delimiter of a table, and reads the rows under it."""
    text = text.translate(_INVISIBLE)
    for delimiter in DELIMITERS:
        lines = _lines(path, text, delimiter)
        for _, header in lines:
            if (
                sum(map(bool, header)) > 1
                and set(required) <= (columns := _columns(path, header, wanted, required)).keys()
            ):
                break
        else:
            continue
        rows, others = {}, {}
        rest = [number for number, name in enumerate(header) if name and number not in columns.values()]
        for line, cells in lines:
            if any(cells[len(header) :]):
                raise SheetError(f"{path}, line {line}: has more cells than the header; quote any with {delimiter!r}")
            if any(cells) and cells != header and not (cells[0].startswith(("#", "```")) and not any(cells[1:])):
                padded = cells + [""] * len(header)
                rows[line] = dict.fromkeys(wanted, "") | {name: padded[n] for name, n in columns.items()}
                others[line] = [padded[number] for number in rest]
        return Sheet(rows, delimiter, [header[number] for number in rest], others)
    needed = f"the columns {' and '.join(required)}" if len(required) > 1 else f"the column {required[0]} and another"
    raise SheetError(f"{path}: has no header with {needed}")


def _decode(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
    except LookupError:
        raise OptionError(f"{encoding!r} is not a known encoding") from None


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise SheetError(f"{path}, line {reader.line_num}: is not CSV ({error})") from None


def _columns(path: Path, header: list[str], wanted: Columns, required: Sequence[str]) -> dict[str, int]:
    spaced = (" ".join(unicodedata.normalize("NFKC", cell).casefold().replace("_", " ").split()) for cell in header)
    names = [re.sub(r" ?[(\[](s|sec|seconds|m+:ss)[)\]]$| (s|sec|seconds)$", "", name) for name in spaced]
    found = {column: name for column, known in wanted.items() for name in reversed(known) if name in names}
    if set(required) <= found.keys() and (twice := [name for name in found.values() if names.count(name) > 1]):
        raise SheetError(f"{path}: has two columns named {twice[0]}")
    return {column: names.index(name) for column, name in found.items()}
