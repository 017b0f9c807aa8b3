"""The states of one track in the decoder: its alignments, their frames, and the path through them so far."""

import dataclasses
import math

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.matching.findings import Finding
from afp_jax.matching.paths import FRAME
from afp_jax.matching.viterbi import NO_TRACK


@dataclasses.dataclass(eq=False)
class Alignment:
    """The query's time 0 lies at `offset` in the track. While it `is_live`, the offset follows the sound."""

    offset: float
    warp: Warp
    frames: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, FRAME))
    is_live: bool = True


@dataclasses.dataclass
class Chain:
    """The states of one track.

    Attributes:
      findings: Its best finding at each warp.
      alignments: Each has a frame for each of the decoder's.
      states: The decoded alignment of each of those frames.
      before: The alignment of the frame before them.
      past: The decoded frames that are older, and final.
      since: The frames up to this time are forgotten.
    """

    findings: dict[Warp, Finding] = dataclasses.field(default_factory=dict)
    alignments: list[Alignment] = dataclasses.field(default_factory=list)
    states: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    before: int = NO_TRACK
    past: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, FRAME))
    since: float = -math.inf

    @property
    def finding(self) -> Finding:
        return max(self.findings.values(), key=lambda one: one.log_odds)

    @property
    def table(self) -> np.ndarray:
        return np.array([alignment.frames for alignment in self.alignments])

    @property
    def latest(self) -> Alignment | None:
        """The alignment on which the track was last heard."""
        heard = self.states[self.states != NO_TRACK]
        return self.alignments[heard[-1]] if len(heard) else None

    def decoded(self, count: int | None = None) -> np.ndarray:
        """Gives the past frames, and those of the first `count` present ones in which the track is heard."""
        frames = self.past
        if len(heard := np.flatnonzero(self.states[:count] != NO_TRACK)):
            table = self.table[:, heard]
            chosen = table[self.states[heard], np.arange(len(heard))]
            others = table["z"] * (np.abs(table["position"] - chosen["position"]) > 0.15)
            chosen["beside_z"] = others.max(axis=0)
            chosen["beside"] = table["position"][others.argmax(axis=0), np.arange(len(heard))]
            frames = np.concatenate([frames, chosen])
        return frames[frames["time"] > self.since]

    def commit(self, count: int) -> None:
        """Makes the first `count` frames final, and drops the alignments that are of no more use."""
        self.past, states = self.decoded(count), self.states[count - 1 :]
        kept = [
            row
            for row, alignment in enumerate(self.alignments)
            if alignment.is_live or row in states or alignment.frames["weight"][count:].any()
        ]
        numbers = np.full(len(self.alignments) + 1, NO_TRACK)
        numbers[kept] = range(len(kept))
        self.before, self.states = int(numbers[states[0]]), numbers[states[1:]]
        self.alignments = [self.alignments[row] for row in kept]
        for alignment in self.alignments:
            alignment.frames = alignment.frames[count:]

    def repeats(self, frames: np.ndarray, apart_seconds: float) -> list[float]:
        """Gives the other places that hold the audio of some frames nearly as well, as seconds after theirs."""
        table = self.table
        if len(table) < 2 or not table.size or not (shared := np.isin(table["time"][0], frames["time"])).any():
            return []
        table, own = table[:, shared], frames[np.isin(frames["time"], table["time"][0])]
        shares = table["similarity"] @ own["weight"] / max(own["similarity"] @ own["weight"], 1e-9)
        shifts, found = np.median(table["position"] - own["position"], axis=1), [0.0]
        for row in np.argsort(-shares):
            # A place that overlaps another is most often the next beat of it, so it must be as good.
            apart = np.abs(shifts[row] - np.array(found)).min()
            if apart > apart_seconds and shares[row] >= (0.9 if apart < np.ptp(own["time"]) else 0.8):
                found.append(float(shifts[row]))
        return found[1:]
