"""The values that a config's settings may take, so that a wrong one is named before any work is done."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Range:
    """The allowed values of a setting, or of each element of a tuple.

    Attributes:
      holds: Tells whether a value is allowed.
      wording: Completes the sentence "The setting must be ...".
    """

    holds: Callable[[Any], bool]
    wording: str

    def because(self, reason: str) -> "Range":
        return Range(self.holds, f"{self.wording} ({reason})")


Ranges = dict[str, Range]  # The keys are dotted, as on the command line.


def at_least(least: float) -> Range:
    return Range(lambda value: least <= value < math.inf, f"{least:g} or more")


def between(least: float, most: float) -> Range:
    return Range(lambda value: least <= value <= most, f"from {least:g} to {most:g}")


def one_of(*choices: object) -> Range:
    """Allows exactly these values.

    >>> one_of("time", "spectrum").wording
    'time or spectrum'
    """
    *others, last = map(str, choices)
    return Range(choices.__contains__, f"{', '.join(others)} or {last}" if others else last)


def divisor_of(whole: int, name: str) -> Range:
    return Range(lambda value: value >= 1 and whole % value == 0, f"a divisor of {name}, which is {whole}")


def each(prefix: str, names: str, allowed: Range) -> Ranges:
    """Gives one range to several settings of a section.

    >>> list(each("loss.", "alpha margin", SHARE))
    ['loss.alpha', 'loss.margin']
    """
    return {prefix + name: allowed for name in names.split()}


def faults(values: Mapping[str, Any], ranges: Ranges) -> Iterator[str]:
    """Words each value that lies outside its range.

    >>> list(faults({"loss.alpha": 71.89}, {"loss.alpha": SHARE}))
    ['config.loss.alpha must be from 0 to 1, and is 71.89']
    """
    for key, value in values.items():
        elements = value if isinstance(value, tuple | list) else [value]
        if key in ranges and not (elements and all(map(ranges[key].holds, elements))):
            yield f"config.{key} must be {ranges[key].wording}, and is {value!r}"


COUNT = at_least(1)
NOT_NEGATIVE = at_least(0)
SHARE = between(0, 1)
POSITIVE = Range(lambda value: 0 < value < math.inf, "above 0")
FINITE = Range(math.isfinite, "a finite number")
