"""Weighs the alignments of one window against each other. The best unrelated ones show what chance gives to it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from afp_jax.matching.aligners import first_of_each_track
from afp_jax.matching.calibration import Evidence
from afp_jax.matching.scores import Likeness, Scorer, Scores, pooled
from afp_jax.matching.settings import Settings
from afp_jax.methods.fingerprints import Scale
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.places import hop_of, track_of


class Finding(NamedTuple):
    """A track that a window may hold.

    Attributes:
      starts: Its alignments, the best first.
      height: The mean z-score of the best one's best run.
      evidence: What that run says.
      log_odds: The calibration's verdict on that evidence.
    """

    starts: list[int]
    height: float
    evidence: Evidence
    log_odds: float

    @property
    def track(self) -> int:
        return track_of(self.starts[0])

    @property
    def offset_hops(self) -> int:
        return hop_of(self.starts[0])


class Weighing:
    """Scores some starts, each on its best run of segments.

    Attributes:
      starts: They are in the order of their z-scores, the best first.
      leaders: The position of each track's best start.
      copies: The number of tracks that hold the same audio as the best.
      cohort: The mean z-score of the next few starts that each hold other audio.
      rival: The z-score of the best of those that is no true track itself.
    """

    def __init__(
        self,
        scorer: Scorer,
        starts: np.ndarray,
        catalogue: Catalogue,
        scale: Scale,
        settings: Settings,
        hop_seconds: float,
    ) -> None:
        self._scale, self._settings, self._hours = scale, settings, catalogue.hops * hop_seconds / 3600
        self._hops, (self._scores, likeness) = scorer.hops, scorer(starts)
        z, self._runs = _best_runs(self._scores, settings)
        self._brevity = _brevity(scorer, self._scores, starts, catalogue, settings)
        z /= np.sqrt(1 - self._brevity**2)

        self._order = np.argsort(-z, kind="stable")
        self.starts = starts[self._order]
        self.leaders = first_of_each_track(self.starts, np.arange(len(starts)))
        further = np.delete(self._order, self.leaders)  # A catalogue of few tracks makes up the cohort with these.
        members, copies = self._cohort_of(starts, np.append(self._order[self.leaders], further), likeness)
        self.copies = int(copies[self._order[self.leaders]].sum())
        # The cohort is at least what Gaussian scores would give. A member far above the others is a second true track.
        least = math.sqrt(2 * math.log(10 + 36_000 * self._hours / settings.cohort_size))
        chance = np.maximum(np.append(z[members], np.zeros(settings.cohort_size - len(members))), least)
        self.cohort = float(np.minimum(chance, 1.25 * chance.min()).mean())
        self.rival = float(chance[chance < 2 * self.cohort].max())

    def evidence(self, position: int, tries: float) -> tuple[float, Evidence]:
        """Gives the mean z-score of a start's best run, and what that run says."""
        row = self._order[position]
        run = Scores(*(column[row, self._runs[row]] for column in self._scores))
        brevity, height = float(self._brevity[row]), float(run.z @ run.weight / (run.weight.sum() + 1e-9))
        window = Evidence(cohort=self.cohort, rival=self.rival, brevity=brevity, hours=self._hours, tries=tries)
        return height, evidence_of(run, window, self._scale, self._settings)

    def _cohort_of(self, starts: np.ndarray, order: np.ndarray, likeness: Likeness) -> tuple[list[int], np.ndarray]:
        """Goes down `order`, and skips what resembles a better start. It also marks what resembles the very best."""
        scale = self._scale
        chosen, kin, least = list[int](), [], 0.3 * scale.baseline + 0.7 * scale.same_audio
        while len(order) and len(chosen) <= self._settings.cohort_size:
            chosen.append(one := int(order[0]))
            # Unrelated sounds can be much alike for a moment, so a short run must be more alike to count as a copy.
            shortness = 1 / (1 + np.ptp(self._hops[self._runs[one]]) / scale.segment_hops)
            kin.append(likeness(one, self._runs[one]) >= least + 0.65 * shortness * (1 - least))
            is_beside = np.abs(starts[order, None] - np.append(starts[kin[-1]], starts[one])) < scale.segment_hops
            order = order[~is_beside.any(axis=1)]
        return chosen[1:], kin[0]


def evidence_of(run: Scores, window: Evidence, scale: Scale, settings: Settings) -> Evidence:
    """Adds what a run of segments says to what is known of its window."""
    weight = run.weight.sum()
    z = pooled(run.z @ run.weight, weight, settings) / math.sqrt(1 - window.brevity**2)
    similarity = float(run.similarity @ run.weight / (weight + 1e-9))
    # An embedding that declares no scale may give a high similarity to anything.
    same = max(scale.same_audio, scale.trusted)
    sameness = scale.is_declared * (similarity - scale.baseline) / (same - scale.baseline)
    return window._replace(z=float(z), similarity=similarity, sameness=sameness)


def _brevity(
    scorer: Scorer, scores: Scores, starts: np.ndarray, catalogue: Catalogue, settings: Settings
) -> np.ndarray:
    """Measures the longest run that each start has room for. One that fills a window or a short track is no luck."""
    firsts, lasts = np.array([catalogue.span(track) for track in track_of(starts).tolist()]).T
    places, step = starts[:, None] + scorer.hops, max(1, np.ptp(scorer.hops) / max(1, len(scorer.hops) - 1))
    is_inside = (places >= firsts[:, None]) & (places <= lasts[:, None])
    unheard = np.maximum((lasts + 1 - firsts) / step - is_inside.sum(axis=1), 0) * scorer.capacity / len(scorer.hops)
    room = np.clip(np.vecdot(scores.weight, is_inside) + unheard, min(1, scorer.capacity), scorer.capacity)
    return np.sqrt(settings.prior_weight / (settings.prior_weight + room))


def _best_runs(scores: Scores, settings: Settings) -> tuple[np.ndarray, list[slice]]:
    """Finds the run of segments with the highest z-score on each alignment."""
    firsts, ends = _all_runs(scores.z.shape[1])
    sums = np.zeros((2, scores.z.shape[1] + 1, len(scores.z)), np.float32)
    np.cumsum([(scores.z * scores.weight).T, scores.weight.T], axis=1, out=sums[:, 1:])
    totals, weights = sums[:, ends] - sums[:, firsts]
    z = pooled(totals, weights, settings)
    best = z.argmax(axis=0)
    return z[best, np.arange(len(best))], list(map(slice, firsts[best].tolist(), ends[best].tolist()))


@functools.lru_cache(maxsize=64)
def _all_runs(segments: int) -> tuple[np.ndarray, np.ndarray]:
    """Lists the first segment and the end of the runs to try. A long window is cut only at 32 places, to save time."""
    cuts = np.unique(np.linspace(0, segments, 32).round().astype(int))
    firsts, ends = np.triu_indices(len(cuts), 1)
    return cuts[firsts], cuts[ends]
