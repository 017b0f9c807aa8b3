"""Names, times and progress as people read them, in terminals, spreadsheets, plots and notebooks."""

import re
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

# Control characters, line breaks, overrides of the writing direction, and the bytes of a name that is not UTF-8.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    r"""`text` with nothing that a terminal would act on.

    >>> print(plain("a\x1b[2J\nb\udce9"))
    a\x1b[2J\nb\xe9
    """
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode().replace(r"\udc", r"\x"), text)


def safe_cell(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula. Numbers should not go through this.

    >>> safe_cell("=1+1"), safe_cell(" @home"), safe_cell("a=b")
    ("'=1+1", "' @home", 'a=b')
    """
    formula_starts = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # The last four are their full-width forms.
    is_risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(formula_starts)
    return f"'{text}" if is_risky else text


def clock(seconds: float, digits: int = 1) -> str:
    """Writes a time as minutes and seconds, to so many decimal `digits`.

    >>> clock(73.42), clock(59.96), clock(-1.5), clock(-0.01), clock(3700)
    ('1:13.4', '1:00.0', '-0:01.5', '0:00.0', '1:01:40.0')
    """
    ticks = round(seconds * 10**digits)
    minutes, rest = divmod(abs(ticks), 60 * 10**digits)
    whole = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{'-' * (ticks < 0)}{whole}:{rest / 10**digits:0{digits + 3}.{digits}f}"


def credit(artist: str | None, title: str | None) -> str:
    """Joins an artist and a title. A file with no tags gets an empty text.

    >>> credit("Band", "Song"), credit(None, "Song")
    ('Band - Song', 'Song')
    """
    return " - ".join(filter(None, [artist, title]))


def counted(items: Iterable[Item], label: str, unit: str, progress: bool, total: int | None = None) -> Iterable[Item]:
    """With a bar, if `progress` is asked for and standard error is a terminal."""
    return tqdm(items, label, total, leave=False, unit=unit, disable=None if progress else True)
