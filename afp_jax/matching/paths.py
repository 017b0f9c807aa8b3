"""A path says which moment of a track each frame of a query holds."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.matching import line_fit
from afp_jax.matching.calibration import Evidence
from afp_jax.matching.findings import Finding, evidence_of
from afp_jax.matching.scores import Scores, pooled
from afp_jax.matching.searcher import Searcher

FRAME = np.dtype(
    [
        ("time", float),  # It is the time in the query.
        ("position", float),  # It is the time in the track.
        *((name, float) for name in (*Warp._fields, *Scores._fields)),
        ("beside", float),  # This is the position on the next best line. A voice and its bed can be edited apart.
        ("beside_z", float),
        ("moved", float),  # The frame was scored on a repeat that lies this many seconds before its position.
    ]
)


class Line(NamedTuple):
    """The query's time 0 lies at `offset` in the track."""

    offset: float
    warp: Warp


@dataclasses.dataclass(frozen=True, eq=False)
class Path:
    """One play of a track: frames that follow one line, but for drifts and gaps.

    Attributes:
      frames: They are in the order of time.
      findings: The track's best finding at each warp.
    """

    searcher: Searcher
    track: int
    frames: np.ndarray
    findings: Mapping[Warp, Finding]

    @functools.cached_property
    def best_run(self) -> np.ndarray:
        """The strongest run of frames that has no step and no gap.

        The evidence comes from this alone. The cohort's runs have one line each, and chance gives more to a whole path.
        """
        gaps = np.diff(self.times)
        is_step = np.abs(_moves(self.frames)) > max(0.08, 1.5 * self.searcher.fingerprinter.hop_seconds)
        is_step |= np.diff(self.frames["moved"]) != 0
        runs = np.split(self.frames, np.flatnonzero(is_step | (gaps > 1.5 * gaps.min(initial=np.inf))) + 1)
        return max(runs, key=lambda run: pooled(run["z"] @ run["weight"], run["weight"].sum(), self.searcher.settings))

    @functools.cached_property
    def evidence(self) -> Evidence:
        """It is that of the best part that is no longer than a window, since chance was measured on no more.

        Each warp has its own cohort and its own prior chance.
        """
        frames, window = self.best_run, self.findings[self._middle_warp].evidence
        weights, totals = (np.append(0, np.cumsum(one)) for one in (frames["weight"], frames["z"] * frames["weight"]))
        room = self.searcher.settings.prior_weight * (window.brevity**-2 - 1)
        ends = weights.searchsorted(weights + 1.1 * room + 1, "right") - 1
        first = int((totals[ends] - totals)[: ends.argmax() + 1].argmax())
        run = Scores(*(frames[first : ends[first]][name] for name in Scores._fields))
        return evidence_of(run, window, self.searcher.scale, self.searcher.settings)

    @functools.cached_property
    def log_odds(self) -> float:
        return self.searcher.calibration.log_odds(self.evidence)

    @property
    def times(self) -> np.ndarray:
        return self.frames["time"]

    def position_at(self, times: np.ndarray) -> np.ndarray:
        """Before and after the path, its line goes on."""
        near = self.frames[self.times.searchsorted(times).clip(max=len(self.frames) - 1)]
        return near["position"] + (times - near["time"]) * near["tempo"]

    def outside(self, other: "Path") -> "Path":
        """Gives the frames that lie before or after another path. There may be none."""
        is_outside = (self.times < other.times[0]) | (self.times > other.times[-1])
        return dataclasses.replace(self, frames=self.frames[is_outside])

    def line(self) -> Line:
        """Fits a straight line to the strongest run. A slight drift counts as none."""
        frames, weights, warp = self.best_run, self._shares, self._middle_warp
        time, position = weights @ frames["time"], weights @ frames["position"]
        times = frames["time"] - time
        slope = weights @ (times * (frames["position"] - position)) / (weights @ times**2 + 1e-12)
        seconds, hop_seconds = times[-1] - times[0], self.searcher.fingerprinter.hop_seconds
        doubt = hop_seconds * line_fit.doubt_hops(weights @ frames["similarity"], seconds / hop_seconds)
        if abs(slope - warp.tempo) * seconds > max(0.04, doubt):
            warp = warp._replace(tempo=float(slope))
        return Line(float(position - time * warp.tempo), warp)

    def edges(self, start: float, end: float, fades: bool = False) -> tuple[float, float]:
        """Gives the times at which the play starts and ends, in a query that lasts from `start` to `end`.

        It ends where it falls to half of its similarity. If it `fades`, three eighths of what it had just before count.
        """
        (first, last), seconds = self.frames[[0, -1]], self.searcher.catalogue.tracks[self.track].seconds
        start = max(start, first["time"] - first["position"] / first["tempo"])
        end = min(end, last["time"] + (seconds - last["position"]) / last["tempo"])
        heard = self.frames[self.frames["weight"] > 0]
        times, similarities = heard["time"], heard["similarity"]
        began = 0 - self._edge(-times[::-1], similarities[::-1], -start, fades)  # A plain minus could give -0.0.
        return began, self._edge(times, similarities, end, fades)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """Each frame's share of the strongest run's evidence."""
        weights = self.best_run["weight"] * np.maximum(self.best_run["z"], 0) + 1e-9
        return weights / weights.sum()

    @functools.cached_property
    def _middle_warp(self) -> Warp:
        return Warp(*self.best_run[self._shares.cumsum().searchsorted(0.5)][["tempo", "pitch"]].item())

    def _edge(self, times: np.ndarray, similarities: np.ndarray, limit: float, fades: bool) -> float:
        """A segment that is half past a cut has half the similarity. The last whole one before `limit` reaches it."""
        reach = self.searcher.fingerprinter.reach_seconds
        near = times >= times[-1] - (4 * reach if fades else np.inf)
        times, similarities = times[near], similarities[near]
        least = 3 / 8 * _quantile(similarities, 0.7) if fades else _quantile(similarities, 0.5) / 2
        over, step = similarities - least, np.diff(times).min(initial=reach)
        is_after_gap = np.diff(times, prepend=times[0]) > step + reach  # A gap counts as one segment that is not alike.
        last = int((over - least * is_after_gap).cumsum().argmax())
        edge = times[last] + step / 2
        if last + 1 < len(times) and over[last] > over[last + 1]:
            edge = times[last] + step * np.clip(over[last] / (over[last] - over[last + 1]), 0, 1)
        return float(limit if limit - times[last] < reach / 2 + 1.25 * step else edge)


def drift_seconds(searcher: Searcher, track: int) -> float:
    """A jingle that starts again jumps back by its whole length, which is no drift however short the jingle is."""
    return min(searcher.settings.drift_seconds, searcher.catalogue.tracks[track].seconds / 2)


def plays(searcher: Searcher, track: int, frames: np.ndarray, gap_seconds: float) -> list[np.ndarray]:
    """Splits the decoded frames of a track at each jump and at each long gap.

    A track that comes back to a recent line is still the same play, whatever it did in between. That may be a
    line that was heard just beside it, as a bed is under a voice whose pauses are cut. A jump between repeated bars is
    none either: if one side's line holds the audio of the other too, it takes both.
    """
    most, found = drift_seconds(searcher, track), list[np.ndarray]()
    is_cut = (np.diff(frames["time"]) > gap_seconds) | (np.abs(_moves(frames)) >= most)
    for piece in np.split(frames, np.flatnonzero(is_cut) + 1):
        time, position = piece[["time", "position"]][0].item()
        recent = [play[play["time"] >= time - gap_seconds] for play in found]
        jumps = [position - play["position"] - (time - play["time"]) * play["tempo"] for play in recent]
        is_near = [np.abs(jump) < most for jump in jumps]
        for near, jump, play in zip(is_near, jumps, recent, strict=True):
            apart, is_heard = play["beside"] - play["position"], play["beside_z"] > 2 * searcher.settings.heard
            near |= is_heard & (np.abs(apart) < 2 * most) & (np.abs(jump - apart) < most)
        first = next((at for at, near in enumerate(is_near) if near.any()), len(found))
        if found and first == len(found) and len(jumps[-1]):
            if _repeats(searcher, track, moved := _moved(piece, -jumps[-1][-1]), piece):
                first, piece = first - 1, moved
            elif _repeats(searcher, track, moved := _moved(found[-1], jumps[-1][-1]), found[-1]):
                first, found[-1] = first - 1, moved
        found[first:] = [np.concatenate([*found[first:], piece])]
    return found


def _quantile(values: np.ndarray, share: float) -> float:
    """It gives what `np.quantile` does, in a tenth of the time for a few values."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def _moves(frames: np.ndarray) -> np.ndarray:
    """Gives the seconds by which each frame lies off the line of the one before it."""
    return np.diff(frames["position"]) - np.diff(frames["time"]) * frames["tempo"][:-1]


def _moved(frames: np.ndarray, seconds: float) -> np.ndarray:
    moved = frames.copy()
    moved["position"] += seconds
    moved["moved"] += seconds
    return moved


def _repeats(searcher: Searcher, track: int, frames: np.ndarray, others: np.ndarray) -> bool:
    """Says whether the track resembles itself at the two places about as much as the query resembles it."""
    some = slice(None, None, 1 + len(frames) // 200)
    likeness = searcher.likeness(track, frames["position"][some], track, others["position"][some])[0]
    return bool(
        likeness.mean() >= min(searcher.scale.same_audio, max(others["similarity"].mean(), 2 * searcher.scale.baseline))
    )
