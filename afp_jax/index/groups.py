"""Gathers the pairs of tracks that share audio into groups, and tells their copies apart."""

import collections
from collections.abc import Iterable, Mapping, Sequence

from afp_jax.audio.inputs.coding import read_coding
from afp_jax.results import Copy, Duplicate
from afp_jax.store.files.records import Track


def of(duplicates: Iterable[Duplicate], tracks: Mapping[str, Track]) -> list[tuple[Copy, ...]]:
    """Two tracks are in one group if a chain of pairs leads from one to the other."""
    groups: dict[str, set[str]] = {}
    spans = collections.defaultdict(list)
    for one in duplicates:
        spans[one.track].append((one.track_start, one.track_end))
        spans[one.other].append((one.other_start, one.other_end))
        joined = groups.get(one.track, {one.track}) | groups.get(one.other, {one.other})
        groups.update(dict.fromkeys(joined, joined))
    members = sorted({tuple(sorted(group)) for group in groups.values()})
    return [_copies([tracks[name] for name in names], spans) for names in members]


def _copies(tracks: Sequence[Track], spans: Mapping[str, list[tuple[float, float]]]) -> tuple[Copy, ...]:
    padding_seconds, codings = 0.2, [read_coding(track.track, track.seconds) for track in tracks]
    longest, best = max(track.seconds for track in tracks), max((one.rank for one in codings if one), default=None)
    return tuple(
        Copy(
            track.track,
            track.seconds,
            min(1.0, _covered(spans[track.track]) / track.seconds),
            track.seconds > longest - padding_seconds,
            bool(coding and coding.rank == best),
            codec=coding.codec if coding else None,
            sample_rate=coding.sample_rate if coding else None,
            bit_rate=coding.bit_rate if coding else None,
            fields=dict(track.fields),
        )
        for track, coding in zip(tracks, codings, strict=True)
    )


def _covered(spans: Iterable[tuple[float, float]]) -> float:
    """Gives the seconds that lie in any of the spans.

    >>> _covered([(5, 9), (0, 6), (20, 21)])
    10.0
    """
    total = reached = 0.0
    for start, end in sorted(spans):
        total, reached = total + max(0, end - max(start, reached)), max(reached, end)
    return total
