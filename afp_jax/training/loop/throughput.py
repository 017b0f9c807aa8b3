"""How fast a run goes, and whether its devices wait for data."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Batch = TypeVar("Batch")


class Throughput:
    """Counts the batches that pass through `timed`, since the last `report`."""

    def __init__(self, pairs_per_batch: int) -> None:
        self._pairs_per_batch = pairs_per_batch
        self.restart()

    def restart(self) -> None:
        self._since, self._batches, self._waited_seconds = time.perf_counter(), 0, 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._since

    def timed(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        asked_at = time.perf_counter()
        for batch in batches:
            self._waited_seconds += time.perf_counter() - asked_at
            self._batches += 1
            yield batch
            asked_at = time.perf_counter()

    def report(self) -> str:
        rate, waiting = self._batches * self._pairs_per_batch / self.seconds, self._waited_seconds / self.seconds
        self.restart()
        return f"{rate:,.0f} pairs a second, {100 * waiting:.0f} % of the time waiting for data"
