"""Wijesena and others: the mixed loss against each loss alone, and the cheaper ablations of their Table 3.

A clip lasts for 200 of the paper's fingerprints, and each of ours votes for the track of its nearest neighbour. The
paper calls its steps of pitch semitones, and its code makes quarter tones. So the mixed loss is tried with both.

The losses follow that code, as configs/lstm_autoencoder_paper.py says, and each is divided by its value before
training. Our initial weights make nearby pitches alike. We use Muon and batches of 96 where the paper has Adagrad, make
every fourth of its fingerprints, and have no run with 256 frames.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from ml_collections import ConfigDict

from afp_jax.evaluation.clips.conditions import PROTOCOLS
from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.places import track_of
from benchmarks.papers.claims import Outcomes, lead, pooled, rate
from benchmarks.papers.report import Plot, Report
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, shipped, untrained

SECONDS, STEPS = 12.2, (-3, -2, -1, 1, 2, 3)
QUARTER_TONE, SEMITONE = 0.5, 1.0
OTHERS = [condition for condition in PROTOCOLS["lstm-autoencoder"] if not condition.startswith("pitch")]
MIXED, RECONSTRUCTION, TRIPLETS, UNTRAINED = "mixed", "reconstruction alone", "triplets alone", "untrained"
BY_SEMITONES, SHIPPED = "mixed, trained on semitones", "the shipped model"
CPU_HOP_FRAMES = 8  # A CPU makes only every fourth of the paper's fingerprints.


class Run(NamedTuple):
    """What a run changes in the paper's config, and the steps of pitch with which it is tested."""

    changes: dict[str, Any]
    steps: tuple[float, ...] = (QUARTER_TONE,)


RUNS = {
    MIXED: Run({}),
    RECONSTRUCTION: Run({"loss.alpha": 1.0}, (QUARTER_TONE, SEMITONE)),
    TRIPLETS: Run({"loss.alpha": 0.0}),
    BY_SEMITONES: Run({"loss.semitones": (-1.0, 0.0, 1.0)}, (SEMITONE,)),
    "64 frames": Run({"model.segment_frames": 64}),
    "32 dimensions": Run({"model.dim": 32}),
}


def pitches(step: float, counts: Sequence[int] = STEPS) -> list[str]:
    return [f"pitch{step * count:+g}-{SECONDS}s" for count in counts]


def config_of(study: Study, changes: dict[str, Any]) -> ConfigDict:
    config = study.config("lstm_autoencoder")
    if not study.is_full_scale:  # One transform of a crop serves several segments, and Muon needs fewer steps.
        config.update(steps=160, batch_size=12)
        config.data.update(crop_seconds=11.8, segments=8, stride_hops=24, synthetic_count=4, validation_batches=1)
        config.optimizer.update(name="muon", learning_rate=1e-2, warmup_share=0.02, decay_share=0.7)
    config.update_from_flattened_dict(changes)
    return config


def judge_of(study: Study, model: Model) -> Judge:
    catalogue = catalogue_of(Layout("float32", model.dim, 0), fingerprints(model, study.unseen + study.distractors))
    stored = np.concatenate(list(catalogue.blocks()))

    def judge(clip: Clip) -> dict[str, float]:
        votes = track_of(catalogue.places[(hear(model, clip).vectors @ stored.T).argmax(axis=1)])
        ballots = {"hit": votes, "half": votes[: len(votes) // 2]}
        winners = {name: catalogue.tracks[np.bincount(own, minlength=1).argmax()] for name, own in ballots.items()}
        return {name: winner.track == clip.track for name, winner in winners.items()}

    return judge


def measure(study: Study) -> dict[str, dict[str, Outcomes]]:
    hop: dict[str, Any] = {} if study.is_full_scale else {"hop_frames": CPU_HOP_FRAMES}

    def asked(steps: Sequence[float] = (QUARTER_TONE, SEMITONE)) -> dict[str, Any]:
        names = OTHERS + [name for step in steps for name in pitches(step)]
        count = 200 if study.is_full_scale else 45
        return {name: functools.partial(study.clips, study.unseen, name, count) for name in names}

    def of_run(name: str, seed: int) -> Judge:
        return judge_of(study, study.trained(name, config_of(study, RUNS[name].changes), seed, **hop))

    measured = {
        name: study.measure(name, functools.partial(of_run, name), asked(run.steps)) for name, run in RUNS.items()
    }
    control = config_of(study, {f"model.{name}": value for name, value in hop.items()})
    return measured | {
        UNTRAINED: study.measure(UNTRAINED, lambda seed: judge_of(study, untrained(control, seed)), asked()),
        SHIPPED: study.measure_fixed(SHIPPED, lambda: judge_of(study, shipped("lstm-autoencoder")), asked()),
    }


def trial(study: Study) -> Report:
    measured, config = measure(study), config_of(study, {})

    def of(system: str, conditions: Sequence[str]) -> Outcomes:
        return pooled(measured[system][name] for name in conditions)

    def claim(wording: str, theirs: float, first: Outcomes, second: Outcomes) -> None:
        report.claim_lead(f"{wording}, points", theirs, lead([first], [second]), rate(second).value)

    pairs = (study.flags.steps or config.steps) * config.batch_size * config.data.segments
    note = f"{len(study.unseen + study.distractors):,} tracks. Each model was trained on {pairs:,} pairs."
    report = Report("Wijesena and others", note, study.is_full_scale)
    for mixed, step, reading in [(BY_SEMITONES, SEMITONE, "semitones"), (MIXED, QUARTER_TONE, "quarter tones")]:
        steps, every = pitches(step), OTHERS + pitches(step)
        report.control(
            f"With {reading}, training raises the rate on pitch", lead([of(mixed, steps)], [of(UNTRAINED, steps)])
        )
        for conditions, where, theirs in [(every, "all 14 distortions", 31.7), (steps, "pitch", 52.0)]:
            sides = of(mixed, conditions), of(RECONSTRUCTION, conditions)
            claim(f"With {reading}, the mixed loss leads reconstruction alone on {where}", theirs, *sides)
    whole = of(MIXED, every)
    for other, theirs in [(TRIPLETS, 4.4), ("64 frames", 6.4), ("32 dimensions", 1.9)]:
        claim(f"The mixed loss at the paper's sizes leads {other}", theirs, whole, of(other, every))
    claim("A whole clip leads its first half", 7.3, whole, whole | {"hit": whole["half"]})
    columns = {"speed and noise": OTHERS} | {
        f"{step:g} semitones": pitches(step, (-1, 1)) for step in (0.5, 1, 1.5, 2, 3)
    }
    rates = {
        system: {label: rate(of(system, names)) if names[0] in own else "" for label, names in columns.items()}
        for system, own in measured.items()
    }
    report.tables["Their Table 4: the right track, %"] = rates
    lines = {
        system: {label.split()[0]: one for label, one in rates[system].items() if one and label != "speed and noise"}
        for system in (UNTRAINED, RECONSTRUCTION, TRIPLETS, MIXED, BY_SEMITONES, SHIPPED)
    }
    report.plot = Plot("change of pitch, semitones", "the right track, %", lines)  # type: ignore[arg-type]
    return report


if __name__ == "__main__":
    main(__doc__, trial)
