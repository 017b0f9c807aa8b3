"""Rates with their intervals, and the row of them for one index under one condition."""

import dataclasses
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Self

from afp_jax.evaluation.scoring.trials import Trial

_Z = statistics.NormalDist().inv_cdf(0.975)


@dataclasses.dataclass(frozen=True)
class Rate:
    """A share of clips, with Wilson's 95 % interval.

    Attributes:
      hits: The number of clips that count.
      count: The number of all clips.
      percent: The share, from 0 to 100.
      low: The lower end of the interval, in percent.
      high: The upper end of the interval, in percent.

    Examples:
      >>> print(Rate.of(45, 50))
      90.0 (79-96)
    """

    hits: int
    count: int
    percent: float
    low: float
    high: float

    @classmethod
    def of(cls, hits: int, count: int) -> Self:
        """Computes a rate and its interval.

        Args:
          hits: The number of clips that count.
          count: The number of all clips, which must be 1 or more.

        Returns:
          The rate.
        """
        centre = (hits + _Z**2 / 2) / (count + _Z**2)
        reach = _Z * math.sqrt(hits * (count - hits) / count + _Z**2 / 4) / (count + _Z**2)
        low, high = 100 * (centre - reach) if hits else 0.0, 100 * (centre + reach) if hits < count else 100.0
        return cls(hits, count, 100 * hits / count, low, high)

    def __str__(self) -> str:
        return f"{self.percent:.1f} ({self.low:.0f}-{self.high:.0f})"


@dataclasses.dataclass(frozen=True)
class Row:
    """One index under one condition. A figure is None where no clip could measure it.

    Attributes:
      index: The index's label.
      condition: The condition's name.
      clips: The number of clips of indexed tracks, which the first four rates are of.
      strangers: The number of clips of other audio.
      top1: The track hit rate: the first candidate is the right track.
      placed: Its offset is also within 50 ms, or the track has the same waveform there.
      accepted: The match is the right track.
      wrong: The match is another track.
      false_accepts: An out-of-catalogue clip has a match.
      examined: The mean number of stored fingerprints that a search read.
      milliseconds: The median time of a search.
      bytes_per_second: The index's size for a second of audio, without its model.
    """

    index: str
    condition: str
    clips: int
    strangers: int
    top1: Rate | None
    placed: Rate | None
    accepted: Rate | None
    wrong: Rate | None
    false_accepts: Rate | None
    examined: float | None
    milliseconds: float | None = dataclasses.field(compare=False)
    bytes_per_second: float


def summarize(index: str, condition: str, trials: Sequence[Trial], bytes_per_second: float) -> Row:
    """Makes the row of one index under one condition from its trials."""
    known, unknown = [one for one in trials if one.track], [one for one in trials if not one.track]
    examined = [one.examined for one in trials if one.examined is not None]
    times = [one.milliseconds for one in trials if one.milliseconds is not None]
    return Row(
        index,
        condition,
        len(known),
        len(unknown),
        top1=rate(one.top1 for one in known),
        placed=rate(one.placed for one in known if one.placed is not None),
        accepted=rate(one.matched and one.top1 for one in known),
        wrong=rate(one.matched and not one.top1 for one in known),
        false_accepts=rate(one.matched for one in unknown),
        examined=statistics.fmean(examined) if examined else None,
        milliseconds=statistics.median(times) if times else None,
        bytes_per_second=bytes_per_second,
    )


def rate(outcomes: Iterable[bool]) -> Rate | None:
    """Gives the rate of the true outcomes, or None if there are no outcomes."""
    outcomes = list(outcomes)
    return Rate.of(sum(outcomes), len(outcomes)) if outcomes else None
