"""Wijesena and others: the mixed loss against each loss alone, and the cheaper ablations of their Table 3.

All models have the paper's front end, first weights and losses. A clip is 200 fingerprints, and each votes for the
track of its nearest neighbour. A rate is the mean over the paper's 14 distortions, or over those of one kind.
"""

import functools
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from afp_jax.evaluation.clips import Clip
from afp_jax.evaluation.conditions import PROTOCOLS
from afp_jax.lookup.exact import Exact
from afp_jax.store.layout import Layout
from afp_jax.store.places import track_of
from benchmarks.papers.claims import Outcomes, Report, lead, pooled, rate
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, untrained

# 200 fingerprints of the longest segments take 15.2 s.
DISTORTIONS = [condition.replace("12.2s", "15.3s") for condition in PROTOCOLS["lstm-autoencoder"]]
KINDS = {"speed": "tempo", "pitch": "pitch", "noise": "white"}
VOTERS = (100, 150, 200)
MIXED, UNTRAINED = "mixed", "untrained"
# What each run changes, and the points by which the mixed loss leads it in the paper.
RUNS: dict[str, tuple[dict[str, Any], float]] = {
    MIXED: ({}, 0.0),
    "reconstruction alone": ({"loss.alpha": 1.0}, 31.7),
    "triplets alone": ({"loss.alpha": 0.0}, 4.4),
    "64 frames": ({"model.segment_frames": 64}, 6.4),
    "256 frames": ({"model.segment_frames": 256}, 27.4),
    "32 dimensions": ({"model.dim": 32}, 1.9),
}


def config_of(study: Study, changes: dict[str, Any]) -> ConfigDict:
    config = study.config("lstm_autoencoder")
    config.data.crop_seconds = 7.0
    if not study.is_full_scale:  # One transform of a crop serves twelve segments, and Muon needs fewer steps.
        config.update(steps=300, batch_size=16)
        config.data.update(crop_seconds=15.4, segments=12, stride_hops=16)
        config.optimizer.update(name="muon", learning_rate=5e-3, warmup_share=0.02, decay_share=0.7)
    config.update_from_flattened_dict(changes)
    return config


def judge_of(study: Study, model: Model) -> Judge:
    catalogue = catalogue_of(Layout("float32", model.dim, 0), fingerprints(model, study.unseen + study.distractors))
    nearest = Exact(catalogue)

    def judge(clip: Clip) -> dict[str, float]:
        _, vectors, codes = (column[: max(VOTERS)] for column in hear(model, clip))
        hits = nearest(vectors, codes, 1)
        votes = track_of(catalogue.places[hits.rows[np.argsort(hits.segments)]])
        winners = {count: catalogue.tracks[np.bincount(votes[:count], minlength=1).argmax()] for count in VOTERS}
        figures: dict[str, float] = {str(count): winner.track == clip.track for count, winner in winners.items()}
        return figures | {"hit": figures[str(max(VOTERS))]}

    return judge


def trial(study: Study) -> Report:
    count = 200 if study.is_full_scale else 70  # So that the three speeds together have over 200.
    asked = {name: functools.partial(study.clips, study.unseen, name, count) for name in DISTORTIONS}
    models = {name: functools.partial(study.trained, name, config_of(study, run[0])) for name, run in RUNS.items()}
    models[UNTRAINED] = functools.partial(untrained, config_of(study, {}))
    measured = {
        name: study.measure(name, lambda make=make: judge_of(study, make()), asked)  # type: ignore[misc]
        for name, make in models.items()
    }

    def of(system: str, kind: str = "") -> Outcomes:
        return pooled(outcomes for name, outcomes in measured[system].items() if name.startswith(kind))

    config, learning = config_of(study, {}), lead([of(MIXED)], [of(UNTRAINED)])
    pairs = (study.flags.steps or config.steps) * config.batch_size * config.data.segments
    notes = [f"{len(study.unseen + study.distractors):,} tracks. Each model was trained on {pairs:,} pairs."]
    report = Report("Wijesena and others", notes)
    report.claim_control("training with the mixed loss raises the rate", learning)
    for name, (_, theirs) in list(RUNS.items())[1:]:
        report.claim_lead(f"The paper's model leads that with {name}, points", theirs, lead([of(MIXED)], [of(name)]))
    fewer = of(MIXED) | {"hit": of(MIXED)[str(min(VOTERS))]}
    report.claim_lead("200 fingerprints of a clip lead 100, points", 7.3, lead([of(MIXED)], [fewer]))
    report.tables["Their Tables 3 and 4: the right track, %"] = {
        name: {label: rate(of(name, kind)) for label, kind in (KINDS | {"all": ""}).items()} for name in measured
    }
    return report


if __name__ == "__main__":
    main(__doc__, trial)
