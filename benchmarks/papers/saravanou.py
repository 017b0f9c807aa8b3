"""Saravanou, Ampeliotis and Berberidis: four dictionaries against landmarks, on 70 songs in white noise.

The songs are the first 70 of the music that last 32 s or more. Without --train, the dictionaries learn from every
second one, as in the paper. The paper's scale and the CPU's are the same.
"""

import functools
import itertools
from pathlib import Path

from afp_jax.audio import decode
from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.lookup.postings import Postings
from afp_jax.matching import aligners
from afp_jax.methods.landmarks import Landmarks
from afp_jax.store.layout import KEYS, Layout
from afp_jax.store.places import track_of
from benchmarks.papers import claims
from benchmarks.papers.claims import Outcomes, Report, lead, pooled, rate
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, untrained

SONGS, LEAST_SECONDS, CLIPS = 70, 32, 200
LENGTHS, NOISES = (5, 10, 20, 30), ("clean", "white20", "white15", "white10")
DICTIONARIES = {
    "129x516": {},
    "129x258": dict(atoms=258),
    "128x256": dict(atoms=256, domain="time", window_samples=128),
    "256x512": dict(atoms=512, domain="time"),
}


def judge_of(model: Model, songs: list[Path]) -> Judge:
    """Ranks by Jaccard's coefficient, as the paper does, and also by a vote on the offset."""
    catalogue = catalogue_of(Layout(KEYS, 0, model.bits), fingerprints(model, songs))
    postings, jaccard = Postings(catalogue.codes), aligners.Jaccard(catalogue)

    def judge(clip: Clip) -> dict[str, float]:
        keys = hear(model, clip)
        positions, rows = postings(keys.keys)
        if not len(rows):
            return {"hit": False, "voted": False}
        (start, *_) = aligners.heaviest(catalogue.places[rows] - keys.hops[positions])
        first, voted = (catalogue.tracks[one].track for one in (jaccard(keys.keys).argmax(), track_of(start)))
        return {"hit": first == clip.track, "voted": voted == clip.track}

    return judge


def measure(study: Study) -> dict[str, dict[str, Outcomes]]:
    names = [f"{noise}-{seconds}s" for noise in NOISES for seconds in LENGTHS]
    asked = {name: functools.partial(study.clips, study.music, name, CLIPS) for name in names}
    paper, landmarks = study.config("dictionary"), Landmarks.default_config()
    landmarks.model.update(onset_emphasis=0.0, fanout=paper.model.fanout, clip_fanout=paper.model.fanout, clip_shifts=1)
    landmarks.model.clip_peak_frames = landmarks.model.peak_frames
    models = {"landmarks": lambda: untrained(landmarks), "129x516, frame, untrained": lambda: untrained(paper)}
    for (name, settings), picking in itertools.product(DICTIONARIES.items(), ("frame", "overall")):
        (config := study.config("dictionary")).model.update(settings)
        models[f"{name}, {picking}"] = functools.partial(study.trained, name, config, picking=picking)
    return {
        name: study.measure(name, lambda make=make: judge_of(make(), study.music), asked)  # type: ignore[misc]
        for name, make in models.items()
    }


def trial(study: Study) -> Report:
    long = (path for path in study.music if len(decode.read(path, 8000, print)) >= LEAST_SECONDS * 8000)
    study.music = list(itertools.islice(long, SONGS))
    measured = measure(study)

    def of(system: str, noises: tuple[str, ...] = NOISES, lengths: tuple[int, ...] = LENGTHS) -> Outcomes:
        return pooled(measured[system][f"{noise}-{seconds}s"] for noise in noises for seconds in lengths)

    source = "other music" if study.flags.train else "every second one"
    report = Report(
        "Saravanou, Ampeliotis and Berberidis", [f"{len(study.music)} songs, with dictionaries of {source}."]
    )
    learned = [name for name in measured if name[0].isdigit() and "untrained" not in name]
    best = [name for name in learned if "256x512" not in name]
    others, spectral = learned[len(best) :], [name for name in best if name.startswith("129") and "frame" in name]
    clean = rate(pooled(of(name, NOISES[:1]) for name in best))
    report.claim("All but the 256x512 dictionary find every clean clip, %", 100, clean, claims.within(clean, 99, 100))
    cells = [outcomes["hit"].mean() >= 0.9 for name in learned for outcomes in measured[name].values()]
    is_large = len(measured["landmarks"]["clean-5s"]["hit"]) >= claims.LEAST_CLIPS
    verdict = (claims.HOLDS if 2 * sum(cells) > len(cells) else claims.FAILS) if is_large else claims.OPEN
    report.claim("Cells with a rate of 90 % or more", "most", f"{sum(cells)} of {len(cells)}", verdict)
    rest = [name for name in learned if name not in spectral]
    for wording, first, second, noises in [
        ("On clean clips the others lead the 256x512 dictionary", best, others, NOISES[:1]),
        ("In noise the spectral dictionaries, with an atom from each frame, lead the rest", spectral, rest, NOISES[1:]),
        ("All but the 256x512 dictionary lead landmarks", best, ["landmarks"], NOISES),
        ("Control: a learned dictionary leads a random one", learned[:1], ["129x516, frame, untrained"], NOISES),
    ]:
        ours = lead([of(name, noises) for name in first], [of(name, noises) for name in second])
        report.claim(f"{wording}, points", "no figure", ours, claims.exceeds(ours, claims.UNSTATED_MARGIN))
    report.tables = {
        "First by Jaccard, %, by noise": {name: {one: rate(of(name, (one,))) for one in NOISES} for name in measured},
        "First by Jaccard, %, by length": {
            name: {f"{one} s": rate(of(name, lengths=(one,))) for one in LENGTHS} for name in measured
        },
        "First by a vote on the offset, %, by noise": {
            name: {one: rate(of(name, (one,)), "voted") for one in NOISES} for name in measured
        },
    }
    return report


if __name__ == "__main__":
    main(__doc__, trial)
