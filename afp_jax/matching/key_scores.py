"""The scores of keys. A reference's key votes if the query has it at the same time, and a rare key counts for more."""

import numpy as np
from jaxtyping import Bool, Float, Int

from afp_jax.lookup.postings import Postings, runs
from afp_jax.matching.scores import Likeness, Scores
from afp_jax.methods.fingerprints import Keys, Scale, select
from afp_jax.store.catalogue import Catalogue

JITTER_HOPS = 1  # Noise and echoes move a key by about this much.


def key_scale(hop_seconds: float) -> Scale:
    """Gives the shares of keys that unrelated audio stays under, and from which two places are the same audio.

    Keys are scored in segments of a fifth of a second. One chord in common can reach either share, so the confidence
    trusts only nearly all of the keys.
    """
    hops = max(1, round(0.2 / hop_seconds))
    return Scale(baseline=0.06, same_audio=0.2, segment_hops=hops, clip_stride=hops, trusted=0.9)


class KeyScorer:
    """Compares a segment's votes with those that it would get at a random time of the query.

    A key that the query holds all the time therefore says nothing.
    """

    WEIGHT = 0.4  # The keys of neighbouring segments share their points.

    def __init__(self, catalogue: Catalogue, postings: Postings, scale: Scale, query: Keys) -> None:
        self._catalogue, self._query, self._size = catalogue, query, scale.segment_hops
        count = int(query.hops[-1]) // self._size + 1
        self.hops, self.capacity = self._size * np.arange(count) + (self._size - 1) / 2, self.WEIGHT * count
        timed = np.sort(_packed(query))
        self._keys, firsts = np.unique(timed >> 32, return_index=True)
        covered = np.add.reduceat(np.minimum(np.diff(timed, prepend=-1 << 32), 2 * JITTER_HOPS + 1), firsts)
        # A second or two cannot show that a key is steady.
        self._chances = np.minimum(covered / max(np.ptp(query.hops) + 1, 10 * self._size), 1)
        self._rarities = np.log1p(catalogue.hops / np.maximum(postings.sizes(self._keys), 1))
        self._rarities *= 8 / np.log1p(catalogue.hops)  # A key that is stored once gives 8, in any catalogue.

    def __call__(self, starts: Int[np.ndarray, " alignments"]) -> tuple[Scores, Likeness]:
        owners, along = self._along(starts)
        voted, segments = occur(along, self._query), along.hops // self._size
        known = self._keys.searchsorted(along.keys).clip(max=len(self._keys) - 1)
        rarities = self._rarities[known] * (self._keys[known] == along.keys)
        cells, shape = owners * len(self.hops) + segments, (len(starts), len(self.hops))
        votes, expected, found, stored = (
            np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)
            for values in (rarities * voted, rarities * self._chances[known], voted, None)
        )

        def likeness(chosen: int, run: slice) -> np.ndarray:
            own = select(along, (owners == chosen) & (segments >= run.start) & (segments < run.stop))
            return np.bincount(owners, occur(along, own), len(starts)) / max(1, len(own.keys))

        # The root keeps one chord in common, which gives many votes at once, from outweighing many moments. The factor
        # gives unrelated landmarks the best z-scores that Gaussian ones would have.
        z = 2.4 * (votes - expected) / np.sqrt(votes + expected + 4)
        return Scores(z, self.WEIGHT * (stored > 0), found / np.maximum(stored, 1)), likeness

    def refined(self, starts: Int[np.ndarray, " alignments"]) -> tuple[Scores, Float[np.ndarray, " alignments"]]:
        """The best place is the middle of the exact votes around the start that has the most."""
        shifts = np.arange(-3, 4)
        owners, along = self._along(np.add.outer(starts, shifts).ravel())
        exact = np.bincount(owners, occur(along, self._query, 0), len(starts) * len(shifts)).reshape(len(starts), -1)
        threes = np.lib.stride_tricks.sliding_window_view(exact + 1e-6 * (shifts == 0), 3, axis=1)
        best = (threes @ [1, 1.01, 1]).argmax(axis=1)
        centres, around = shifts[1:-1][best], threes[np.arange(len(starts)), best]
        return self(starts + centres)[0], centres + around @ [-1, 0, 1] / around.sum(axis=1)

    def totals(self, first: int, last: int) -> tuple[Int[np.ndarray, " some"], Float[np.ndarray, " some"]]:
        asked, places = self._matches(first, last + 1)
        return summits(places - self._query.hops[asked])

    def grid(self, places: range) -> Float[np.ndarray, "segments places"]:
        asked, found = self._matches(places.start, places.stop)
        segments, grid = self._query.hops[asked] // self._size, np.zeros((len(self.hops), len(places)), np.float32)
        # Each vote moves to where the middle of its segment would lie.
        columns = np.rint(found - places.start + self.hops[segments] - self._query.hops[asked]).astype(int)
        np.add.at(grid, (segments, columns.clip(0, len(places) - 1)), 1)
        return grid

    def _matches(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """Pairs the query's rows with the places from `first` to `end` that have their keys."""
        rows = slice(*self._catalogue.places.searchsorted([first, end]))
        found, asked = Postings(self._query.keys)(self._catalogue.codes[rows])
        return asked, self._catalogue.places[rows][found]

    def _along(self, starts: np.ndarray) -> tuple[np.ndarray, Keys]:
        return _stored(self._catalogue, starts, self._size * len(self.hops))


def key_likeness(
    catalogue: Catalogue, places: Int[np.ndarray, " frames"], others: Int[np.ndarray, " frames"], hops: int
) -> Float[np.ndarray, " frames"]:
    """Gives the share of one reference's keys that another has, in the `hops` from each pair of places."""
    (frames, own), (other_frames, other) = (_stored(catalogue, one, hops) for one in (places, others))
    apart = 2 * hops + 8  # This keeps the keys of two frames from meeting.
    shared = occur(own._replace(hops=own.hops + apart * frames), other._replace(hops=other.hops + apart * other_frames))
    return np.bincount(frames, shared, len(places)) / np.maximum(np.bincount(frames, minlength=len(places)), 1)


def occur(keys: Keys, among: Keys, jitter: int = JITTER_HOPS) -> Bool[np.ndarray, " keys"]:
    """Says whether each key is in `among` at its own hop, give or take `jitter`."""
    known, wanted = np.sort(np.append(_packed(among), np.iinfo(np.int64).max)), _packed(keys)
    return known[np.searchsorted(known, wanted - jitter)] <= wanted + jitter


def summits(votes: Int[np.ndarray, " votes"]) -> tuple[Int[np.ndarray, " starts"], Float[np.ndarray, " starts"]]:
    """Finds the starts that have more votes within a hop than their neighbours have, and counts those votes."""
    starts, own = np.unique(votes, return_counts=True)
    adjacent, near = np.diff(starts) == 1, own * 1.01  # Of equal windows, the one with its votes in the middle wins.
    near[1:] += own[:-1] * adjacent
    near[:-1] += own[1:] * adjacent
    is_peak = np.ones(len(starts), bool)
    is_peak[1:] &= ~adjacent | (near[1:] > near[:-1])
    is_peak[:-1] &= ~adjacent | (near[:-1] >= near[1:])
    return starts[is_peak], near[is_peak]


def _stored(catalogue: Catalogue, starts: np.ndarray, hops: int) -> tuple[np.ndarray, Keys]:
    """Gives the stored keys within `hops` of each start, timed from that start, and the number of each one's start."""
    firsts, ends = catalogue.places.searchsorted([starts, starts + hops])
    sizes = np.maximum(ends - firsts, 0)  # Only a damaged shard makes one negative, or puts a key outside its hops.
    rows, owners = runs(firsts, sizes), np.repeat(np.arange(len(starts)), sizes)
    return owners, Keys((catalogue.places[rows] - starts[owners]).clip(0, hops - 1), catalogue.codes[rows])


def _packed(keys: Keys) -> np.ndarray:
    return (keys.keys.astype(np.int64) << 32) + keys.hops
