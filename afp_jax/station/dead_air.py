"""Notices when a source goes on sending, but sends silence."""

import numpy as np

from afp_jax.station.timekeeping import Hole, Sound

MIN_SECONDS = 10  # A shorter silence may be a pause of the programme.
LEVEL = 10 ** (-55 / 20)  # A dead line still hisses. Music stays over this deviation.
CELL_SECONDS = 0.25


class DeadAir:
    """Takes sound that follows on without a cut, and gives each silence once it has ended."""

    def __init__(self, rate: int, start: float) -> None:
        self._cell, self._rate = round(CELL_SECONDS * rate), rate
        self._rest, self._since, self._now = np.zeros(0, np.float32), start, start

    def __call__(self, sound: Sound) -> list[Hole]:
        samples, holes = np.concatenate([self._rest, sound.samples]), []
        cells, self._rest = np.split(samples, [len(samples) // self._cell * self._cell])
        for is_loud in (cells.reshape(-1, self._cell).std(axis=1) > LEVEL).tolist():
            holes += self.close() if is_loud else []
            self._now += self._cell / self._rate
            self._since = self._now if is_loud else self._since
        return holes

    def close(self) -> list[Hole]:
        return [Hole("dead_air", self._since, self._now, "the sound is silence")] * (
            self._now - self._since >= MIN_SECONDS
        )
