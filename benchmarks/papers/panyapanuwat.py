"""Panyapanuwat, Kamonsantiroj and Pipanmaekaporn: USH against plain hashes of 16 and 20 bits, on clean clips of 10 s.

All systems get the same landmarks, and vote on the offset. The paper gives no rule for accepting a match, so each
system takes the fewest votes at which its false positives are no more than the paper's for USH. Without --strangers,
a sixth of the music stays out of the catalogue. The paper's scale and the CPU's are the same.
"""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.lookup.nearest_in_bucket import NearestInBucket
from afp_jax.lookup.postings import Postings
from afp_jax.matching import aligners
from afp_jax.methods.landmarks import landmark_keys
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import KEYS, Layout
from afp_jax.store.places import track_of
from benchmarks.papers import claims
from benchmarks.papers.claims import Estimate, Outcomes, Report, pooled, rate
from benchmarks.papers.study import Judge, Model, Study, audio_in, catalogue_of, fingerprints, hear, main, untrained

KNOWN_CLIPS, STRANGER_CLIPS = 1000, 200
MOST_FALSE_POSITIVES = 0.095
USH, SHORT, LONG, UNTRAINED = "USH", "16 bits", "20 bits", "USH, untrained"
USH_ALONE, SHORT_NEAREST = "USH without Eq. 18", "16 bits with Eq. 18"

# A finder maps a clip's landmarks to positions and rows.
Finder = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def finder(system: str, model: Model, stored: np.ndarray) -> Finder:
    fields, addresses = np.asarray(model.tables["fields"]), np.asarray(model.tables["addresses"])
    if system in (SHORT, SHORT_NEAREST, LONG):
        bins, steps, gaps = fields.T
        addresses = np.asarray(landmark_keys(bins, steps - 32, gaps, 20 if system == LONG else 16))
    if system in (USH, UNTRAINED, SHORT_NEAREST):
        return NearestInBucket(stored, addresses, fields)
    postings = Postings(addresses[stored])
    return lambda landmarks: postings(addresses[landmarks])


def judge_of(model: Model, catalogue: Catalogue, find: Finder) -> Judge:
    def judge(clip: Clip) -> dict[str, float]:
        keys = hear(model, clip)
        positions, rows = find(keys.keys)
        if not len(starts := catalogue.places[rows] - keys.hops[positions]):
            return {"hit": False, "votes": 0}
        best = aligners.heaviest(starts)[0]
        return {"hit": catalogue.tracks[track_of(best)].track == clip.track, "votes": np.sum(starts == best)}

    return judge


def decided(outcomes: dict[str, Outcomes], votes: int) -> dict[str, Outcomes]:
    """The clips with the column "positive": a known one that is accepted and right, or a stranger that is accepted."""
    known, strangers = outcomes["known"], outcomes["strangers"]
    return {
        "known": known | {"positive": known["hit"] * (known["votes"] >= votes), "known": np.ones(len(known["hit"]))},
        "strangers": strangers | {"positive": strangers["votes"] >= votes, "known": np.zeros(len(strangers["hit"]))},
    }


def f1(first: dict[str, Outcomes], less: dict[str, Outcomes] | None = None) -> Estimate:
    """Computes Eq. 22, or the difference between the F1 of two systems."""
    ours, theirs = pooled(first.values()), less and pooled(less.values())

    def score(clips: Outcomes, weights: np.ndarray) -> float:
        true = weights @ (clips["positive"] * clips["known"])
        return float(200 * true / (weights @ clips["positive"] + weights @ clips["known"]))

    return claims.resampled(
        ours["track"], lambda weights: score(ours, weights) - (score(theirs, weights) if theirs else 0)
    )


def trial(study: Study) -> Report:
    strangers = audio_in([study.flags.strangers]) if study.flags.strangers else study.music[1::6]
    known, config = [path for path in study.music if path not in strangers], study.config("ush")
    asked = {
        "known": functools.partial(study.clips, known, "clean-10s", KNOWN_CLIPS),
        "strangers": functools.partial(study.clips, strangers, "clean-10s", STRANGER_CLIPS),
    }
    trained, control = study.trained("ush", config), untrained(config)
    catalogue = catalogue_of(Layout(KEYS, 0, trained.bits), fingerprints(trained, known + study.distractors))
    measured, least = {}, {}
    for system in (USH, SHORT, LONG, USH_ALONE, SHORT_NEAREST, UNTRAINED):
        find = finder(system, control if system == UNTRAINED else trained, catalogue.codes)
        measured[system] = study.measure(system, functools.partial(judge_of, trained, catalogue, find), asked)
        votes = measured[system]["strangers"]["votes"]
        least[system] = next(count for count in itertools.count(1) if np.mean(votes >= count) <= MOST_FALSE_POSITIVES)
    own = {system: decided(outcomes, least[system]) for system, outcomes in measured.items()}
    size = f"{len(catalogue.tracks):,} tracks, with {len(catalogue) / catalogue.hops / trained.hop_seconds:.1f}"
    report = Report("Panyapanuwat, Kamonsantiroj and Pipanmaekaporn", [f"{size} landmarks a second."])
    report.claim_lead("USH's F1 leads that of the 16-bit hash, points", 12.3, f1(own[USH], own[SHORT]))
    report.claim_lead("USH's F1 leads that of the 20-bit hash, points", 1.0, f1(own[USH], own[LONG]))
    sides = ([decided(measured[system], least[USH])["strangers"]] for system in (SHORT, USH))
    wording = "At USH's threshold the 16-bit hash has more false positives, points"
    report.claim_lead(wording, 15.5, claims.lead(next(sides), next(sides), "positive"))
    for wording, other in [
        ("Eq. 18 raises USH's F1", USH_ALONE),
        ("Control: training raises USH's F1", UNTRAINED),
        ("Control: USH's F1 leads that of the 16-bit hash with Eq. 18", SHORT_NEAREST),
    ]:
        ours = f1(own[USH], own[other])
        report.claim(f"{wording}, points", "no figure", ours, claims.exceeds(ours, claims.UNSTATED_MARGIN))
    report.tables["Their Table 4, %"] = {
        f"{system}, from {least[system]} votes": {
            "right track first": rate(outcomes["known"]),
            "recall": rate(outcomes["known"], "positive"),
            "F1": f1(outcomes),
            "false positives": rate(outcomes["strangers"], "positive"),
        }
        for system, outcomes in own.items()
    }
    return report


if __name__ == "__main__":
    main(__doc__, trial, strangers=dict(type=Path, help="music that is not in the catalogue"))
