"""Panyapanuwat, Kamonsantiroj and Pipanmaekaporn: USH against plain hashes of 16 and 20 bits, on clean clips of 10 s.

The network learns from the catalogue's landmarks. All systems get the same landmarks, and vote on the offset. The paper
gives no rule for accepting a match, so all are held to its false-positive rate for USH. Without --strangers, a sixth of
the music stays out of the catalogue. The paper's scale and the CPU's are the same.

A clip with just the threshold's votes is accepted by lot. The inputs, lambdas and optimiser are ours, and were chosen
on other clips of the catalogue. Eq. 15 is minimised by Adam on batches of 1,024, and Eq. 19 has a signed offset.
"""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.lookup.nearest_in_bucket import NearestInBucket
from afp_jax.lookup.postings import Postings
from afp_jax.matching import aligners
from afp_jax.methods import Ush
from afp_jax.methods.landmarks import FIELD_BITS, landmark_fields, landmark_keys
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import KEYS, Layout
from afp_jax.store.places import track_of
from benchmarks.papers import cached, claims
from benchmarks.papers.claims import Estimate, Outcomes, pooled, rate
from benchmarks.papers.report import Plot, Report
from benchmarks.papers.study import Judge, Study, audio_in, catalogue_of, fingerprints, hear, main, untrained

KNOWN_CLIPS, OUT_OF_CATALOGUE_CLIPS, BATCH_LANDMARKS = 1000, 400, 1024
FALSE_POSITIVES = 0.095
USH, HIGH, LOW, LONG = "USH", "16 bits, the high ones", "16 bits, the low ones", "20 bits"
UNTRAINED, ALONE = "untrained", ", without Eq. 18"
# Each network has its inputs, and is trained or not.
NETWORKS = {
    USH: ("weighted", True),
    UNTRAINED: ("weighted", False),
    "plain bits": ("bits", True),
    "plain bits, untrained": ("bits", False),
    "three numbers": ("fields", True),
}


def plain_addresses(system: str, fields: np.ndarray) -> np.ndarray:
    """Eq. 7 does not say which bits of each field it keeps. Ellis's code, which the paper cites, keeps the low ones."""
    bins, steps, gaps = fields.T
    if system == LOW:
        return np.asarray(np.ravel_multi_index((bins, steps, gaps), [2**bits for bits in FIELD_BITS[16]], mode="wrap"))
    return np.asarray(landmark_keys(bins, steps - 32, gaps, 20 if system == LONG else 16))


def learned_addresses(study: Study, system: str, landmarks: np.ndarray, seed: int) -> np.ndarray:
    (inputs, is_trained), config = NETWORKS[system], study.config("ush")
    method = Ush.from_settings(config.model.to_dict() | {"inputs": inputs})
    params = method.init(jax.random.key(seed))
    if is_trained:
        params = cached.minimise(
            lambda params, _, batch: method.objective(params, batch, jnp.ones(len(batch), bool), config.loss)[0],
            params,
            landmarks,
            steps=study.flags.steps or config.steps,
            batch_size=BATCH_LANDMARKS,
            learning_rate=config.optimizer.learning_rate,
            seed=seed,
        )
    return np.asarray(jax.jit(method.tables)(params)["addresses"])


def judge_of(catalogue: Catalogue, heard: Callable, addresses: np.ndarray, fields: np.ndarray | None) -> Judge:
    """With `fields`, only the nearest landmark at an address votes (Eq. 18)."""
    postings = Postings(addresses[catalogue.codes])
    nearest = None if fields is None else NearestInBucket(catalogue.codes, addresses, fields)

    def judge(clip: Clip) -> dict[str, float]:
        hops, landmarks = heard(clip)
        positions, rows = nearest(landmarks) if nearest else postings(addresses[landmarks])
        starts = catalogue.places[rows] - hops[positions]
        best = aligners.heaviest(starts)[:1]
        return {
            "hit": any(catalogue.tracks[track].track == clip.track for track in track_of(best)),
            "votes": np.isin(starts, best).sum(),
            "kept": np.sum(addresses[landmarks] == addresses.take(landmarks + 1, mode="clip")) / max(1, len(hops)),
        }

    return judge


def decided(outcomes: dict[str, Outcomes], false_positives: float = FALSE_POSITIVES) -> Outcomes:
    """Adds each clip's chance to be a true or a false "positive", at exactly this rate of false ones.

    Votes are whole numbers, so a clip that has just the threshold's votes is accepted by lot.
    """
    known, others = outcomes["known"], outcomes["others"]
    votes = next(count for count in itertools.count() if np.mean(others["votes"] > count) <= false_positives)
    lot = (false_positives - np.mean(others["votes"] > votes)) / max(np.mean(others["votes"] == votes), 1e-9)
    clips = pooled([known, others])
    is_known = np.arange(len(clips["hit"])) < len(known["hit"])
    accepted = (clips["votes"] > votes) + lot * (clips["votes"] == votes)
    return clips | {"known": is_known, "positive": accepted * np.where(is_known, clips["hit"], 1)}


def f1(first: Outcomes, less: Outcomes | None = None) -> Estimate:
    """Computes Eq. 22, or the difference between the F1 of two systems. The clips count 5 to 1, as in the paper."""
    is_known = first["known"]
    shares = np.where(is_known, 5 / is_known.sum(), 1 / (~is_known).sum())

    def score(clips: Outcomes, weights: np.ndarray) -> float:
        true = weights @ (clips["positive"] * is_known)
        return float(200 * true / (weights @ clips["positive"] + weights @ is_known))

    return claims.resampled(first, lambda one: score(first, one * shares) - (score(less, one * shares) if less else 0))


def measure(study: Study) -> tuple[dict[str, dict[str, Outcomes]], str]:
    others = audio_in([study.flags.strangers]) if study.flags.strangers else study.music[1::6]
    known, model = [path for path in study.music if path not in others], untrained(study.config("ush"))
    asked = {
        "known": functools.partial(study.clips, known, "clean-10s", KNOWN_CLIPS),
        "others": functools.partial(study.clips, others, "clean-10s", OUT_OF_CATALOGUE_CLIPS),
    }
    catalogue = catalogue_of(Layout(KEYS, 0, model.bits), fingerprints(model, known + study.distractors))
    fields = np.asarray(landmark_fields(jnp.arange(2**model.bits), model.bits))
    judge = functools.partial(judge_of, catalogue, functools.cache(functools.partial(hear, model)))

    @functools.lru_cache(len(study.seeds))
    def addresses(system: str, seed: int) -> np.ndarray:
        if system in NETWORKS:
            return learned_addresses(study, system, catalogue.codes, seed)
        return plain_addresses(system, fields)

    def outcomes(system: str, has_equation_18: bool) -> dict[str, Outcomes]:
        nearest = fields if has_equation_18 else None
        return study.measure(f"{system}.{has_equation_18}", lambda seed: judge(addresses(system, seed), nearest), asked)

    measured = {system: outcomes(system, False) for system in (LOW, HIGH, LONG)}
    for system in NETWORKS:
        measured |= {system: outcomes(system, True), system + ALONE: outcomes(system, False)}
    density = len(catalogue) / catalogue.hops / model.hop_seconds
    return measured, f"{len(catalogue.tracks):,} tracks, with {density:.1f} landmarks a second."


def trial(study: Study) -> Report:
    measured, note = measure(study)
    own = {system: decided(outcomes) for system, outcomes in measured.items()}
    report = Report("Panyapanuwat, Kamonsantiroj and Pipanmaekaporn", note, is_at_scale=False)
    report.control("Training raises F1 where the address alone decides", f1(own[USH + ALONE], own[UNTRAINED + ALONE]))
    for other, theirs in [(LOW, 12.3), (HIGH, 12.3), (LONG, 1.0)]:
        ours, baseline = f1(own[USH], own[other]), f1(own[other]).value
        report.claim_lead(f"USH's F1 leads that of {other}, points", theirs, ours, baseline)
    report.aside("Training raises F1 with Eq. 18", f1(own[USH], own[UNTRAINED]))
    report.aside("Eq. 18 raises F1", f1(own[USH], own[USH + ALONE]))
    report.aside("Weighted bits lead plain ones", f1(own[USH], own["plain bits"]))
    report.tables[f"Their Table 4 at {100 * FALSE_POSITIVES:g} % of false positives, %"] = {
        system: {
            "right track first": rate(measured[system]["known"]),
            "F1": f1(clips),
            "a gap one frame longer keeps its address": claims.mean(clips, 100 * clips["kept"]),
        }
        for system, clips in own.items()
    }

    def recall(system: str, percent: float) -> Estimate:
        clips = decided(measured[system], percent / 100)
        return rate(claims.chosen(clips, clips["known"]), "positive")

    shown = USH, USH + ALONE, UNTRAINED + ALONE, LOW, HIGH, LONG
    lines = {system: {percent: recall(system, percent) for percent in (1, 2, 5, 10, 25)} for system in shown}
    report.plot = Plot("false positives, %", "recall, %", lines)
    return report


if __name__ == "__main__":
    main(__doc__, trial, strangers=dict(type=Path, help="music that is not in the catalogue"))
