"""Fujita and Komatsu: HRR against summation and decimation, and HRR-aware training against plain training.

Clips start within 200 ms of a segment, and pass through noise at 0 to 10 dB, a room and a microphone. The search is
the paper's own, with IVF-PQ, so it needs FAISS. Three encoders are trained on the same batches.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.nafp import Nafp
from afp_jax.store.layout import Layout
from benchmarks.papers import claims
from benchmarks.papers.claims import Estimate, Outcomes, Report, lead, pooled, rate
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, untrained

LENGTHS, BLOCKS, RIVALS = (1, 2, 3, 5, 10), (2, 4), ("sum", "decimate")
HOP_SECONDS, MOST_SHIFT_SECONDS = 0.5, 0.2
# The paper's Table 1, as the mean over its lengths.
PAPER = {("hrr", 2): 85.28, ("sum", 2): 75.88, ("decimate", 2): 77.66}
PAPER |= {("hrr", 4): 61.86, ("sum", 4): 36.62, ("decimate", 4): 53.38}
SLIGHT = 2.0  # A difference of fewer points counts as none.


def config_of(study: Study, block: int) -> ConfigDict:
    """Each crop gives four segments in a row, so that all runs see the same pairs whatever their block."""
    config = study.config("nafp")
    config.batch_size //= max(BLOCKS)
    config.data.update(segments=max(BLOCKS), stride_hops=1, crop_seconds=4.096)
    config.loss.hrr_block = block
    if not study.is_full_scale:
        small = Nafp.default_config()
        config.update(steps=400, batch_size=40, model=small.model, optimizer=small.optimizer)
    return config


class Encoder:
    """A model, with the fingerprints that all its bundlings share. Nothing is computed before it is needed."""

    def __init__(self, study: Study, make: Callable[[], Model]) -> None:
        self._study, self._make, self._heard = study, make, dict[object, Any]()

    @functools.cached_property
    def _model(self) -> Model:
        return self._make()

    @functools.cached_property
    def _tracks(self) -> dict[str, Any]:
        return fingerprints(self._model, self._study.unseen + self._study.distractors)

    def judge(self, kind: str | None, block: int) -> Judge:
        catalogue = catalogue_of(Layout.choose("float32", self._model.dim, 0, kind, block), self._tracks)
        search = Searcher(catalogue, self._model, Calibration.blank())

        def judge(clip: Clip) -> dict[str, float]:
            if clip not in self._heard:
                self._heard[clip] = hear(self._model, clip)
            for found in search(self._heard[clip], 1, "ivfpq", "sequence"):
                if catalogue.tracks[found.track].track == clip.track:
                    error = abs(found.offset_hops - round((clip.offset or 0) / HOP_SECONDS))
                    return {"hit": error == 0, "near": error <= 1}
            return {"hit": False, "near": False}

        return judge


def measure(study: Study) -> dict[str, dict[str, Outcomes]]:
    def clips(seconds: int) -> list[Clip]:
        cut = study.clips(study.unseen, f"venue-{seconds}s", 2500 if study.is_full_scale else 500)
        return [one for one in cut if abs(math.remainder(one.offset or 0, HOP_SECONDS)) <= MOST_SHIFT_SECONDS]

    asked = {f"{seconds} s": functools.partial(clips, seconds) for seconds in LENGTHS}
    measured = {}
    for block in (1, *BLOCKS):
        encoder = Encoder(study, functools.partial(study.trained, f"block-{block}", config_of(study, block)))
        systems: dict[str, tuple[str | None, int]] = {f"hrr {block}, HRR-aware": ("hrr", block)}
        if block == 1:
            systems = {"none": (None, 1)} | {f"{kind} {size}": (kind, size) for kind, size in PAPER}
        for name, bundling in systems.items():
            measured[name] = study.measure(name, functools.partial(encoder.judge, *bundling), asked)
    control = Encoder(study, lambda: untrained(config_of(study, 1)))
    return measured | {"none, untrained": study.measure("none, untrained", lambda: control.judge(None, 1), asked)}


def trial(study: Study) -> Report:
    measured = measure(study)
    overall = {name: [pooled(by_length.values())] for name, by_length in measured.items()}
    learning, config = lead(overall["none"], overall["none, untrained"]), config_of(study, 1)
    pairs = (study.flags.steps or config.steps) * config.batch_size * config.data.segments
    notes = [f"{len(study.unseen + study.distractors):,} tracks. Each encoder was trained on {pairs:,} pairs."]
    report = Report("Fujita and Komatsu", notes)
    report.claim_control("training raises the rate", learning)
    for block, rival in itertools.product(BLOCKS, RIVALS):
        ours = lead(overall[f"hrr {block}"], overall[f"{rival} {block}"])
        report.claim_lead(f"M = {block}: HRR leads `{rival}`, points", PAPER["hrr", block] - PAPER[rival, block], ours)
    report.claim_lead("M = 4: HRR's rate dips from 2 s to 3 s, points", 13.3, _dip(measured["hrr 4"]))
    short = {name: by_length["1 s"] for name, by_length in measured.items()}
    for block, first, second, theirs in [(2, "sum", "hrr", 2.5), (4, "hrr", "sum", 24.7)]:
        ours = lead([short[f"{first} {block}"]], [short[f"{second} {block}"]], "near")
        report.claim_lead(f"M = {block}, near matches of 1 s: `{first}` leads `{second}`, points", theirs, ours)
    for block, theirs in zip(BLOCKS, (0.3, -3.8), strict=True):
        ours = lead(overall[f"hrr {block}, HRR-aware"], overall[f"hrr {block}"])
        wording = f"M = {block}: HRR-aware training gains nothing, points"
        report.claim(wording, theirs, ours, claims.within(ours, -100, SLIGHT))
    report.tables = {
        "Their Tables 1 and 3: the exact segment, %": {
            name: {length: rate(one) for length, one in by_length.items()} for name, by_length in measured.items()
        },
        "Their Table 2: clips of 1 s, %": {
            name: {"exact": rate(one), "within 500 ms": rate(one, "near")} for name, one in short.items()
        },
    }
    return report


def _dip(by_length: dict[str, Outcomes]) -> Estimate:
    """The two lengths have clips of their own, from the same tracks."""
    clips = pooled([by_length["2 s"], by_length["3 s"]])
    is_shorter = np.arange(len(clips["hit"])) < len(by_length["2 s"]["hit"])

    def difference(weights: np.ndarray) -> float:
        shorter, longer = (
            weights[side] @ clips["hit"][side] / max(1, weights[side].sum()) for side in (is_shorter, ~is_shorter)
        )
        return float(100 * (shorter - longer))

    return claims.resampled(clips["track"], difference)


if __name__ == "__main__":
    main(__doc__, trial)
