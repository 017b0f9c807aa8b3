"""The papers' own rules for ranking tracks. Each gives one start for each track, with the best track first."""

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.postings import Postings
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.places import track_of


def first_of_each_track(starts: Int[np.ndarray, " starts"], order: Int[np.ndarray, " some"]) -> np.ndarray:
    """Gives `order`, a list of positions in `starts`, without those whose track came up before."""
    return order[np.sort(np.unique(track_of(starts[order]), return_index=True)[1])]


def vote(
    proposed: Int[np.ndarray, " hits"], segments: Int[np.ndarray, " hits"], similarities: Float[np.ndarray, " hits"]
) -> np.ndarray:
    """Ranks tracks by Eq. 8 to 10 of Singh, Demuynck and Arora.

    Each segment votes for the track of its nearest neighbour. A track's start is the one that its voters
    disagree with least.
    """
    order = np.lexsort((-similarities, segments))
    nearest = order[np.unique(segments[order], return_index=True)[1]]
    starts = proposed[nearest[np.argsort(-similarities[nearest], kind="stable")]]
    tracks = track_of(starts)
    ballots = [starts[tracks == track] for track in dict.fromkeys(tracks)]  # The nearer voter breaks a tie.
    ballots.sort(key=len, reverse=True)
    return np.array([ballot[np.abs(ballot - ballot[:, None]).sum(axis=1).argmin()] for ballot in ballots], int)


def heaviest(proposed: Int[np.ndarray, " hits"], weights: Float[np.ndarray, " hits"] | None = None) -> np.ndarray:
    """Ranks tracks by their heaviest starts. Without weights it is Eq. 19 of Panyapanuwat and others."""
    starts, voted_for = np.unique(proposed, return_inverse=True)
    return starts[first_of_each_track(starts, np.argsort(-np.bincount(voted_for, weights), kind="stable"))]


def sequence(
    proposed: Int[np.ndarray, " hits"],
    segments: Int[np.ndarray, " hits"],
    similarities: Float[np.ndarray, " hits"],
    neighbours: int = 5,
) -> np.ndarray:
    """Ranks tracks by section 3.3 of Fujita and Komatsu: each segment adds its similarity to its neighbours' starts.

    The paper gives no number of `neighbours`. With many, a wrong start with more whole blocks beats the right one.
    """
    order = np.lexsort((-similarities, segments))
    near = order[np.arange(len(order)) - segments[order].searchsorted(segments[order]) < neighbours]
    return heaviest(proposed[near], similarities[near])


class Jaccard:
    """Computes Eq. 1 of Saravanou and others, between the set of a query's keys and the set of each track's."""

    WINDOW_SECONDS = 31.0  # The coefficient is of a whole query, and the paper's longest has 30 s.

    def __init__(self, catalogue: Catalogue) -> None:
        pairs = np.unique(track_of(catalogue.places) << 32 | catalogue.codes)
        self._tracks, self._postings = pairs >> 32, Postings(pairs & 0xFFFF_FFFF)
        self._sizes = np.bincount(self._tracks, minlength=len(catalogue.tracks))

    def __call__(self, keys: Int[np.ndarray, " keys"]) -> Float[np.ndarray, " tracks"]:
        keys = np.unique(keys)
        shared = np.bincount(self._tracks[self._postings(keys)[1]], minlength=len(self._sizes))
        return shared / (len(keys) + self._sizes - shared)

    def ranked(self, keys: Int[np.ndarray, " keys"], proposed: Int[np.ndarray, " hits"]) -> np.ndarray:
        """Ranks tracks by the coefficient. The paper has no offsets, so each track gets its `heaviest` start."""
        starts = heaviest(proposed)
        return starts[np.argsort(-self(keys)[track_of(starts)], kind="stable")]
