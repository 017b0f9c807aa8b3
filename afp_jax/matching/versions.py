"""Judges between tracks that share audio. They cancel where they agree, so only the frames where they differ count."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from afp_jax.matching.calibration import Evidence
from afp_jax.matching.paths import Path

TELLING = 1.5  # A lead of fewer deviations than this tells nothing.
FRAMING = 0.15  # A query's similarities to two copies of one recording differ by less than this.


class Comparison(NamedTuple):
    """What two paths through one query say of each other.

    Attributes:
      is_related: Whether one's reference explains why the other fits, so that only one of them can be playing.
      is_tie: Whether they are mostly the same audio, fit alike, and are not told apart by the rest.
      lead: The deviations by which the first fits better where the references differ at all.
      deficit: The same where they are different audio, and not merely a better and a poorer copy.
    """

    is_related: bool = False
    is_tie: bool = False
    lead: float = 0.0
    deficit: float = 0.0


def compare(one: Path, other: Path) -> Comparison:
    """Lays two paths side by side, at the frames that either holds."""
    searcher, scale = one.searcher, one.searcher.scale
    if one.track == other.track or not (_explains(one, other) or _explains(other, one)):
        return Comparison()
    times = np.union1d(one.times, other.times)
    z, weight, similarity = np.zeros((3, 2, len(times)))
    for row, path in enumerate((one, other)):
        at, frames = (row, times.searchsorted(path.times)), path.frames
        z[at] = frames["z"] + np.maximum(frames["beside_z"] - searcher.settings.heard, 0) / 2
        weight[at], similarity[at] = frames["weight"], frames["similarity"]
    # A segment across an edge holds other sound too, and only the track that goes on there has a reference for it.
    for path in one, other:
        beyond = np.maximum(path.times[0] - times, times - path.times[-1])
        weight[:, (beyond > 0) & (beyond <= searcher.fingerprinter.reach_seconds)] = 0
    alike, of_copies = searcher.likeness(one.track, one.position_at(times), other.track, other.position_at(times))

    def lead(least: np.ndarray) -> tuple[float, float]:
        """Also gives the share of the frames that are less alike than `least`."""
        room = np.convolve(least - alike, np.ones(3) / 3)[1:-1] / (1 - scale.baseline)
        differences = weight.max(axis=0) * np.clip(4 * room, 0, 1)
        deviations = (z[0] - z[1]) @ differences / np.sqrt(2 * differences.sum() + searcher.settings.prior_weight)
        return float(deviations), float(differences.sum() / (weight.max(axis=0).sum() + 1e-9))

    ahead, differing = lead(of_copies - 0.04)
    deficit, _ = lead(np.minimum(of_copies - 0.04, scale.same_audio))
    closer = np.average(similarity[0] - similarity[1], weights=weight.min(axis=0) + 1e-9)
    return Comparison(True, abs(ahead) < TELLING and differing < 0.2 and abs(closer) < FRAMING, ahead, deficit)


def _explains(one: Path, other: Path) -> bool:
    """Says whether one track is half as like the other as the query is, on its own line or on the one beside that."""
    rows = np.intersect1d(one.times, other.times, assume_unique=True, return_indices=True)[1:]
    ours, theirs = (path.frames[at[:: 1 + len(at) // 100]] for path, at in zip((one, other), rows, strict=True))
    if not theirs["weight"].any():
        return False
    lines = np.append(ours["position"], np.where(ours["beside_z"] > 0, ours["beside"], ours["position"]))
    alike = one.searcher.likeness(one.track, lines, other.track, np.tile(theirs["position"], 2))[0].reshape(2, -1)
    # A frame's better line is chosen by the frames around it, or chance would make all tracks alike.
    alike = np.array([np.convolve(row, np.ones(5) / 5)[2:-2] for row in alike]).max(axis=0)
    similarity, likeness = np.average([theirs["similarity"], alike], axis=1, weights=theirs["weight"])
    if similarity < other.evidence.similarity / 2:  # The other is buried there, so no fit of it needs explaining.
        return False
    return bool(likeness > max(similarity / 2, 0.75 * one.searcher.scale.baseline))


def group(paths: Sequence[Path], start: float, end: float) -> Iterator[list[tuple[Path, Evidence]]]:
    """Sorts the paths of a query into groups that explain the same sound, and gives each its final evidence.

    The best of a group is first. What speaks for one version speaks for all that the query cannot tell from it.
    """
    compared = functools.cache(compare)
    precedence = functools.cache(lambda path: _precedence(path, start, end))

    def better(one: Path, other: Path) -> Path:
        comparison = compared(one, other)
        if comparison.is_tie:
            return min(one, other, key=precedence)
        # Between two that are likely by themselves, any lead decides.
        least = 0 if other.log_odds > 0 else 2 * TELLING
        return other if comparison.lead + comparison.deficit < -least else one

    left = sorted(paths, key=lambda path: -path.log_odds)
    while left:
        winner = functools.reduce(better, left)
        losers = sorted((path for path in left if compared(winner, path).is_related), key=precedence)
        shared = max([winner, *losers], key=lambda path: path.log_odds).evidence
        members = [(winner, shared)]
        for path in losers:
            _, is_tie, _, deficit = compared(winner, path)
            members.append((path, shared if is_tie else path.evidence._replace(deficit=max(deficit, 1e-3))))
        yield members
        left = [path for path in left if path is not winner and path not in losers]


def _precedence(path: Path, start: float, end: float) -> tuple[int, str]:
    """Breaks a tie. A track that begins or ends where its play does comes first, and then the first by name."""
    track, edges = path.searcher.catalogue.tracks[path.track], np.array(path.edges(start, end))
    is_own_edge = np.abs(path.position_at(edges) - [0, track.seconds]) < 0.5
    return -int(np.sum(is_own_edge & (np.abs(edges - [start, end]) > 0.5))), track.track
