"""Lays a clip along tracks. An alignment is named by its start: the catalogue place of the clip's hop 0."""

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import Hits
from afp_jax.methods.fingerprints import Fingerprints
from afp_jax.store.catalogue import Catalogue, hop_of, track_of

# Starts kept for one track, so that a loop cannot crowd out the other tracks.
STARTS_PER_TRACK = 4
# How far from a hit `slide` looks: all of an ordinary track, and a bounded part of a very long one.
SLIDE_HOPS = 3000
# A segment adds to an alignment above this similarity. Unrelated audio stays under it.
BASELINE = 0.2
# Chance alone lifts one segment's best similarity by about this much more than a long stretch's.
CHANCE = 0.4
# Segments this far apart share no audio.
INDEPENDENT_HOPS = 10


def propose(catalogue: Catalogue, hits: Hits, hops: Int[np.ndarray, " segments"], count: int) -> np.ndarray:
    """The starts that the hits support most."""
    starts, voted_for = np.unique(catalogue.places[hits.rows] - hops[hits.segments], return_inverse=True)
    votes = np.bincount(voted_for, np.maximum(hits.similarities, 0) ** 3)
    order = np.lexsort((-votes, track_of(starts)))
    tracks = track_of(starts[order])
    order = order[np.arange(len(order)) - np.searchsorted(tracks, tracks) < STARTS_PER_TRACK]
    return starts[order[np.argsort(-votes[order], kind="stable")[:count]]]


def vote(catalogue: Catalogue, hits: Hits, hops: Int[np.ndarray, " segments"]) -> np.ndarray:
    """Eq. 8 to 10 of Singh, Demuynck and Arora: one start for each track, in the order of their votes.

    Each segment votes for the track of its nearest neighbour. A track's start is the one that its voters
    disagree with least.
    """
    order = np.lexsort((-hits.similarities, hits.segments))
    nearest = order[np.unique(hits.segments[order], return_index=True)[1]]
    starts = catalogue.places[hits.rows[nearest]] - hops[hits.segments[nearest]]
    ballots = [starts[track_of(starts) == track] for track in np.unique(track_of(starts))]
    ballots.sort(key=len, reverse=True)
    return np.array([ballot[np.abs(ballot - ballot[:, None]).sum(axis=1).argmin()] for ballot in ballots])


def slide(catalogue: Catalogue, clip: Fingerprints, start: int) -> int:
    """The best start near `start` in its track, trying every hop. Of repeated bars, a lookup may find any."""
    first, last = catalogue.span(int(track_of(np.array(start))))
    low, high = max(start - SLIDE_HOPS, first - clip.hops[-1]), min(start + SLIDE_HOPS, last - clip.hops[0])
    low, high = min(low, start), max(high, start)  # Only a damaged shard puts `start` outside.
    hops = clip.hops - clip.hops[0]
    similarities = clip.vectors @ catalogue.vectors_at(np.arange(low + clip.hops[0], high + clip.hops[-1] + 1)).T
    diagonals = np.stack([row[hop : hop + high - low + 1] for row, hop in zip(similarities, hops, strict=True)])
    return int(low + support(diagonals.T).argmax())


def support(similarities: Float[np.ndarray, "... segments"]) -> Float[np.ndarray, "..."]:
    """Ranks the starts in one track. Where the track is absent from the clip, it counts neither for nor against."""
    return np.maximum(similarities - BASELINE, 0).sum(axis=-1)


def best_stretch(similarities: Float[np.ndarray, "starts segments"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each start: its strength, and the first segment and the length of the stretch that has that strength.

    The stretch is the run with the greatest sum over the baseline. Strength ranks tracks: it is the stretch's mean
    similarity, less what chance gives to a stretch so short.
    """
    sums = np.pad((similarities - BASELINE).cumsum(axis=1), ((0, 0), (1, 0)))
    gains = sums[:, 1:] - np.minimum.accumulate(sums[:, :-1], axis=1)
    lasts = gains.argmax(axis=1)
    firsts = np.where(np.arange(sums.shape[1]) <= lasts[:, None], sums, np.inf).argmin(axis=1)
    lengths = lasts + 1 - firsts
    return BASELINE + gains.max(axis=1) / lengths - CHANCE * uncertainty(lengths), firsts, lengths


def uncertainty(segments: Int[np.ndarray, "..."] | int) -> Float[np.ndarray, "..."]:
    """The deviation of a mean over overlapping segments, relative to one segment's."""
    return 1 / np.sqrt(1 + (segments - 1) / INDEPENDENT_HOPS)


def locate(catalogue: Catalogue, clip: Fingerprints, starts: list[int]) -> float:
    """The offset in hops of the best of `starts` in one track, refined to the peak of a parabola."""

    def along(start: int) -> np.ndarray:
        return np.vecdot(catalogue.vectors_at(start + clip.hops), clip.vectors)

    start = max(starts, key=lambda start: float(support(along(start)))) if len(starts) > 1 else starts[0]
    before, here, after = along(start - 1), along(start), along(start + 1)
    # A zero is a place with no fingerprint, which says nothing about the shape of the peak.
    weights = np.maximum(here - BASELINE, 0) * (before != 0) * (after != 0)
    slope, curvature = weights @ (after - before), weights @ (2 * here - before - after)
    fraction = np.clip(slope / (2 * curvature), -1, 1) if curvature > 0 else 0
    return float(hop_of(np.array(start)) + fraction)
