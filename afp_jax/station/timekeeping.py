"""Gives a source's sound its place in time, across outages and stalls. It reads no clock but its arrivals' times."""

import bisect
import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from afp_jax.errors import AudioError
from afp_jax.station.arrivals import Arrival


@dataclasses.dataclass(frozen=True)
class Timing:
    """Sound cannot have been played later than it came, so the arrival that is least late tells its time.

    Attributes:
      settle_seconds: A server begins with a burst of past sound. This long after it, the stream's time is known.
      burst_seconds: No burst is longer, so no more sound is held back meanwhile.
      bridged_seconds: A shorter gap is filled with silence, so that the play across it stays one.
      review_seconds: The clocks are compared this often. It must be longer than a segment of HLS.
      slack_seconds: Clocks that differ by less are left alone.
    """

    settle_seconds: float = 2.0
    burst_seconds: float = 60.0
    bridged_seconds: float = 8.0
    review_seconds: float = 30.0
    slack_seconds: float = 0.5


TIMING = Timing()


class Sound(NamedTuple):
    """Samples from a time of the stream on, in seconds."""

    start: float
    samples: np.ndarray


class Hole(NamedTuple):
    """Seconds of the stream that have no sound. A stall that lost nothing has no length."""

    event: str
    start: float
    end: float
    cause: str


class Cut:
    """Says that the sound so far will not be continued soon, so its plays are complete."""


Event = Sound | Hole | Cut


class Timekeeper:
    """The stream's time counts its sound and its holes. `clock_at` turns that into the wall clock's."""

    def __init__(self, rate: int, stall_seconds: float) -> None:
        self._rate, self._stall_seconds = rate, stall_seconds
        self._position = 0.0  # This is the stream's time at the end of the sound that has been given.
        self._changes: list[float] = []  # From each of these times of the stream on, its time 0 lies at an origin.
        self._origins: list[float] = []
        self._held: list[Arrival] = []
        self._recent: list[np.ndarray] = []
        self._heard_at, self._is_cut = math.inf, False
        self._trouble: tuple[str, str] | None = None
        self._review: tuple[float, float, float] | None = None  # These are its time, its position and the least lag.

    def clock_at(self, seconds: float) -> float | None:
        """Gives the wall clock's time, if the source is live."""
        if not self._origins:
            return None
        return self._origins[max(0, bisect.bisect(self._changes, seconds) - 1)] + seconds

    def __call__(self, arrivals: Iterable[Arrival]) -> Iterator[Event]:
        now = -math.inf
        try:
            for arrival in arrivals:
                now = arrival.time
                yield from self._take(arrival)
        except (KeyboardInterrupt, AudioError):
            yield from self._close(now)
            raise
        yield from self._close(now)

    def _take(self, arrival: Arrival) -> Iterator[Event]:
        if arrival.time - self._heard_at > self._stall_seconds and not self._is_cut and arrival.samples is None:
            self._trouble, self._is_cut = self._trouble or ("stall", "no sound came"), True
            yield Cut()
        if arrival.samples is not None:
            self._heard_at = arrival.time
            if self._held or self._trouble or (arrival.is_live and not self._origins):
                self._held.append(arrival)
            else:
                yield self._give(arrival.samples)
                self._compare_clocks(arrival)
        if self._held:
            is_due = not self._held[0].is_live or arrival.time - self._held[0].time >= TIMING.settle_seconds
            if is_due or arrival.fault or sum(map(self._seconds, self._held)) >= TIMING.burst_seconds:
                yield from self._settle()
        if arrival.fault:
            self._trouble = "stall" if "timed out" in arrival.fault else "outage", arrival.fault

    def _settle(self) -> Iterator[Event]:
        """Places the first sound after a break."""
        held, self._held, start = self._held, [], self._position
        samples = np.concatenate([one.samples for one in held])  # type: ignore[arg-type]
        if held[0].is_live:
            began = float(np.min([one.time for one in held] - np.cumsum(list(map(self._seconds, held)))))
            if not self._origins:
                self._changes, self._origins = [0.0], [began]
            elif repeated := self._repeated(samples, self._origins[-1] + start - began):
                samples = samples[repeated:]
            else:
                start = max(start, began - self._origins[-1])
        if self._trouble:
            yield Hole(self._trouble[0], self._position, start, self._trouble[1])
        if start - self._position > TIMING.bridged_seconds or self._is_cut:
            self._position, self._recent = start, []
            yield Cut()
        silence = np.zeros(round((start - self._position) * self._rate), np.float32)
        self._trouble, self._is_cut, self._review = None, False, None
        yield self._give(np.concatenate([silence, samples]))

    def _repeated(self, samples: np.ndarray, expected_seconds: float) -> int:
        """Counts the first samples that were given before. The last given second is looked for near the expected."""
        rate, near_seconds = self._rate, 3
        last = np.concatenate([samples[:0], *self._recent])[-rate - rate // 4 : -rate // 4]  # Its very end may be torn.
        first = max(0, round((expected_seconds - near_seconds - 1.25) * rate))
        region = samples[first : max(0, round((expected_seconds + near_seconds) * rate))].astype(float)
        if len(last) < rate or len(region) < rate:
            return 0
        size = len(region) + rate
        products = np.fft.irfft(np.fft.rfft(region, size) * np.fft.rfft(last, size).conj(), size)[
            : len(region) - rate + 1
        ]
        energies = np.append(0, np.cumsum(region**2))
        correlations = products / np.sqrt((energies[rate:] - energies[:-rate]) * (last @ last) + 1e-12)
        return first + int(correlations.argmax()) + rate + rate // 4 if correlations.max() > 0.9 else 0

    def _compare_clocks(self, arrival: Arrival) -> None:
        """A station's clock drifts, and a server may skip sound. One that sends ahead of time is followed slowly."""
        if not arrival.is_live:
            return
        since, position, least = self._review or (arrival.time, self._position, math.inf)
        least = min(least, arrival.time - self._origins[-1] - self._position)
        self._review = (since, position, least) if arrival.time - since < TIMING.review_seconds else None
        if not self._review and abs(least) > TIMING.slack_seconds:
            self._changes.append(position)
            self._origins.append(self._origins[-1] + max(least, -1))

    def _give(self, samples: np.ndarray) -> Sound:
        self._recent.append(samples[-2 * self._rate :])
        while sum(map(len, self._recent[1:])) >= 2 * self._rate:
            del self._recent[0]
        start, self._position = self._position, self._position + len(samples) / self._rate
        return Sound(start, samples)

    def _close(self, now: float) -> Iterator[Event]:
        if self._held:
            yield from self._settle()
        if self._trouble:
            end = max(self._position, now - self._origins[-1]) if self._origins else self._position
            yield Hole(self._trouble[0], self._position, end, self._trouble[1])

    def _seconds(self, arrival: Arrival) -> float:
        return 0 if arrival.samples is None else len(arrival.samples) / self._rate
