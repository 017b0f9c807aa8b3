"""Times as people write them: 83.5, 83,5, 83.5 s, 1:23.5 or 0:01:23,5."""

import re
import unicodedata
from collections.abc import Iterable

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)")
_PLAIN = re.compile(r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that a table's unambiguous times agree on. Between commas, it is a point if none has a comma."""
    texts = [_normalized(cell)[1] for cell in cells]
    marks = {found[1] for text in texts if len(_readings(text)) == 1 and (found := re.search(r"([.,])\d+$", text))}
    if delimiter == "," and not any("," in text for text in texts):
        return "."
    return marks.pop() if len(marks) == 1 else None


def parse(cell: str, mark: str | None, longest: float) -> float:
    """Reads a time as seconds.

    A reading over `longest` is ruled out, and a table's decimal `mark` settles what is left.

    >>> parse("1:23,5", None, 300), parse("12,345", None, 300), parse("1.234", ",", 3000)
    (83.5, 12.345, 1234.0)

    Raises:
      ValueError: With the rest of a sentence that starts with the cell.
    """
    sign, text = _normalized(cell)
    readings = _readings(text)
    if not readings:
        raise ValueError("is not a time such as 83.5 or 1:23.5")
    possible = [seconds for seconds in readings if seconds <= longest]
    if not possible:
        hint = "; a spreadsheet may have taken minutes for hours" * (text.count(":") == 2)
        raise ValueError(f"lies past the track's end{hint}")
    if len(possible) > 1 and not mark:
        raise ValueError(f"may be {possible[0]:g} or {possible[1]:g} seconds, so write it as minutes:seconds")
    return sign * possible[0 if mark and mark in text else -1]


def _normalized(cell: str) -> tuple[int, str]:
    text = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-").replace("\u2019", "'").lstrip("'")
    text = re.sub(r" ?(s|secs?|seconds?)$", "", text.strip())
    return -1 if text.startswith("-") else 1, text[text.startswith(("-", "+")) :]


def _readings(text: str) -> list[float]:
    """Lists the seconds that a text may mean. A lone mark is read first as decimal, and then as between thousands."""
    if clock := _CLOCK.fullmatch(text):
        return [3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))]
    readings = [float(text.replace(",", "."))] if _PLAIN.fullmatch(text) else []
    if grouped := _GROUPED.fullmatch(text):
        readings.append(float(text.replace(grouped[1], "").replace(",", ".")))
    return [seconds for seconds in readings if seconds < float("inf")]
