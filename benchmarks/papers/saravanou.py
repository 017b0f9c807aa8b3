"""Saravanou, Ampeliotis and Berberidis: four dictionaries against audfprint, on 12 and on 70 songs in white noise.

The songs are the first of the music that last 32 s or more. The dictionaries learn from every second one, as in the
paper. It does not say where its clips start, and a frame of samples is coded otherwise once it is shifted. So clean
clips are also tried from a whole second. It gives no sparsity or target zone either, so this trial can refute nothing.

Unlike in the paper, each frame loses its DC offset, and K-SVD takes a new batch of frames of unit length in each of 15
rounds. audfprint has its default density, four shifts and its least threshold.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from afp_jax.audio.inputs import decode
from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.evaluation.clips.scene import RATE
from afp_jax.matching import aligners
from afp_jax.store.encoding.layout import KEYS, Layout
from benchmarks.papers import claims
from benchmarks.papers.claims import Outcomes, lead, pooled, rate
from benchmarks.papers.report import Plot, Report
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, untrained

CLIPS, LEAST_SECONDS = {70: 60, 12: 24}, 32  # Each catalogue has so many clips for each length and noise.
LENGTHS, NOISES = (5, 10, 20, 30), ("clean", "white20", "white15", "white10")
CONDITIONS = [f"{noise}-{seconds}s" for noise in NOISES for seconds in LENGTHS]
SWEPT, WIDEST = "128x256", "256x512"
DICTIONARIES: dict[str, dict[str, Any]] = {
    "129x516": {},
    "129x258": dict(atoms=258),
    SWEPT: dict(atoms=256, domain="time", window_samples=128),
    WIDEST: dict(atoms=512, domain="time"),
}
SPARSITIES, FANOUTS = (1, 2, 4), (2, 8, 24)
PEER, RANDOM, ON_SECONDS = "audfprint", "129x516, untrained", "from a whole second"

Measured = Mapping[str, Mapping[str, Outcomes]]


def judge_of(model: Model, songs: Sequence[Path]) -> Judge:
    """Ranks by Jaccard's coefficient, as the paper does."""
    catalogue = catalogue_of(Layout(KEYS, 0, model.bits), fingerprints(model, songs))
    jaccard = aligners.Jaccard(catalogue)
    return lambda clip: {"hit": catalogue.tracks[jaccard(hear(model, clip).keys).argmax()].track == clip.track}


def learned(study: Study, songs: Sequence[Path], name: str, seed: int, sparsity: int = 2, **settings: Any) -> Judge:
    config = study.config("dictionary")
    config.update(batch_size=64)
    config.model.update(DICTIONARIES[name], sparsity=sparsity)
    config.data.update(synthetic_count=4, held_out_every=len(songs))
    half = study.linked(f"half-of-{len(songs)}", songs[::2])
    return judge_of(study.trained(f"{len(songs)}.{name}.{sparsity}", config, seed, half, **settings), songs)


def sweep(study: Study, songs: Sequence[Path]) -> dict[tuple[int, int], Outcomes]:
    """Tries each sparsity and fan-out of the 128 x 256 dictionary, on clips that no verdict uses."""
    asked = {"held out": functools.partial(study.clips, songs, "white15-6s", 3 * len(songs))}

    def outcomes(sparsity: int, fanout: int) -> Outcomes:
        settings = dict(sparsity=sparsity, fanout=fanout, clip_fanout=fanout)
        judge = functools.partial(learned, study, songs, SWEPT, study.seeds[0], **settings)
        return study.measure_fixed(f"sweep.{sparsity}.{fanout}", judge, asked)["held out"]

    return {pair: outcomes(*pair) for pair in itertools.product(SPARSITIES, FANOUTS)}


def from_whole_seconds(clips: Sequence[Clip]) -> list[Clip]:
    """Cuts the clips' starts to a whole second of the song, where a frame of 128 samples lies as it does there."""

    def cut(clip: Clip) -> Clip:
        assert clip.samples is not None
        skipped = round((math.ceil(clip.offset or 0) - (clip.offset or 0)) * RATE)
        return dataclasses.replace(clip, samples=clip.samples[skipped:][: LENGTHS[0] * RATE])

    return list(map(cut, clips))


def measure(study: Study, songs: Sequence[Path], count: int, swept: dict[str, int]) -> Measured:
    asked = {name: functools.partial(study.clips, songs, name, count) for name in CONDITIONS}
    aligned = {ON_SECONDS: lambda: from_whole_seconds(study.clips(songs, f"clean-{LENGTHS[0] + 1}s", 4 * count))}
    measured = {}
    for name, picking in itertools.product(DICTIONARIES, ("frame", "overall")):
        judge = functools.partial(learned, study, songs, name, picking=picking, **(swept if name == SWEPT else {}))
        measured[f"{name}, {picking}"] = study.measure(f"{len(songs)}.{name}.{picking}", judge, asked | aligned)
    config = study.config("dictionary")
    measured[RANDOM] = study.measure(
        f"{len(songs)}.random", lambda seed: judge_of(untrained(config, seed), songs), asked
    )
    if study.flags.audfprint:
        measured[PEER] = study.measure_audfprint(f"{len(songs)}.{PEER}", songs, asked)
    return measured


def of(measured: Measured, system: str, noises: Sequence[str] = NOISES, lengths: Sequence[int] = LENGTHS) -> Outcomes:
    return pooled(measured[system][f"{noise}-{seconds}s"] for noise in noises for seconds in lengths)


def add_claims(report: Report, measured: Measured, size: str) -> None:
    every = [name for name in measured if name not in (RANDOM, PEER)]
    best, widest = ([name for name in every if (WIDEST in name) == wanted] for wanted in (False, True))
    spectral = [name for name in best if name.startswith("129") and "frame" in name]
    report.control(f"{size}: learning raises the rate", lead([of(measured, every[0])], [of(measured, RANDOM)]))
    clean = rate(pooled(of(measured, name, NOISES[:1]) for name in best))
    report.claim(f"{size}: all but {WIDEST} find every clean clip, %", 100, clean, claims.within(clean, 99, 100))
    aligned = [[measured[name][ON_SECONDS] for name in side] for side in (best, widest)]
    clean, wording = rate(pooled(aligned[0])), f"{size}, clean clips of 5 s {ON_SECONDS}"
    report.claim(f"{wording}: all but {WIDEST} find each, %", 100, clean, claims.within(clean, 99, 100))
    report.claim_lead(
        f"{wording}: they lead {WIDEST}, points", None, lead(aligned[0], aligned[1]), rate(pooled(aligned[1])).value
    )
    for wording, first, second, noises in [
        (f"on clean clips the others lead {WIDEST}", best, widest, NOISES[:1]),
        (
            "in noise the spectral ones lead, by frame",
            spectral,
            [one for one in every if one not in spectral],
            NOISES[1:],
        ),
        *[(f"all but {WIDEST} lead audfprint", best, [PEER], NOISES)] * (PEER in measured),
    ]:
        above, below = ([of(measured, name, noises) for name in side] for side in (first, second))
        report.claim_lead(f"{size}: {wording}, points", None, lead(above, below), rate(pooled(below)).value)
    report.tables[f"{size}: the right song, %"] = {
        name: {noise: rate(of(measured, name, [noise])) for noise in NOISES}
        | {"clean, 5 s": rate(own["clean-5s"]), ON_SECONDS: rate(own[ON_SECONDS]) if ON_SECONDS in own else ""}
        for name, own in measured.items()
    }


def trial(study: Study) -> Report:
    long = (path for path in study.music if len(decode.read(path, 8000, print)) >= LEAST_SECONDS * 8000)
    songs = list(itertools.islice(long, max(CLIPS)))
    swept = sweep(study, songs)
    sparsity, fanout = max(swept, key=lambda pair: swept[pair]["hit"].mean())
    note = f"The {SWEPT} dictionary has a sparsity of {sparsity} and a fan-out of {fanout}."
    report = Report("Saravanou, Ampeliotis and Berberidis", note, is_at_scale=False)
    for size, count in CLIPS.items():
        measured = measure(study, songs[:size], count, dict(sparsity=sparsity, fanout=fanout, clip_fanout=fanout))
        add_claims(report, measured, f"{len(songs[:size])} songs")
        shown = [name for name in measured if "overall" not in name]
        lines = {name: {f"{one} s": rate(of(measured, name, lengths=[one])) for one in LENGTHS} for name in shown}
        report.plot = report.plot or Plot("length of the clip", f"the right song of {len(songs)}, %", lines)
    report.tables[f"The sweep of {SWEPT}: the right song, %, by fan-out"] = {
        f"sparsity {sparsity}": {str(fanout): rate(swept[sparsity, fanout]) for fanout in FANOUTS}
        for sparsity in SPARSITIES
    }
    return report


if __name__ == "__main__":
    main(__doc__, trial, audfprint=dict(type=Path, help="the executable of PyPI's audfprint2, which is the baseline"))
