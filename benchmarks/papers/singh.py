"""Singh, Demuynck and Arora: the lead over NAFP and audfprint, and the candidates of one learned table against LSH's.

Both encoders have a hop of 100 ms. They train on as many pairs, from the same music and distortions, each at its own
sample rate. Each fingerprint gets 1,000 probes under either lookup, and retrieval is the paper's vote. Candidates are
counted in a catalogue that is grown with sped-up and reversed copies of the training music.
"""

import functools
import math
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from ml_collections import ConfigDict

from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.evaluation.clips.scene import RATE
from afp_jax.lookup.hash_table import HashTable
from afp_jax.lookup.lsh import Lsh
from afp_jax.matching import aligners
from afp_jax.methods.nafp import Nafp
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import Layout
from afp_jax.store.places import hop_of, track_of
from benchmarks.common.audfprint import Audfprint
from benchmarks.papers import candidates, claims
from benchmarks.papers.claims import Outcomes, Report, lead, pooled, rate
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, untrained
from benchmarks.speed.scale.contenders import with_probes

PROBES, HOP_SECONDS, TOLERANCE_SECONDS = 1000, 0.1, 0.05
LENGTHS = (1, 2, 3, 5)
EFFECTS = {
    "noise": [f"noise{snr}" for snr in (0, 5, 10, 15, 20)],
    "noise and room": [f"noise{snr}-room0.5" for snr in (0, 5, 10, 15, 20)],
    "room": [f"room{t60}" for t60 in (0.2, 0.4, 0.5, 0.7, 0.8)],
}
# The first loss is the one that is compared with other systems. It has the softmax of Eq. 6 over the sampled codes,
# since one over all codes has almost no gradient.
LOSSES: dict[str, dict[str, Any]] = {
    "sampled softmax": dict(sampled_softmax=True),
    "no Sinkhorn": dict(clustering_weight=0.0),
}
TABLE, LSH, NAFP, UNTRAINED = "balanced hash, table", "balanced hash, LSH", "NAFP, LSH", "untrained, LSH"


def encoder_config(study: Study, loss: dict[str, Any]) -> ConfigDict:
    config = study.config("balanced_hash")
    config.loss.update(loss)
    if not study.is_full_scale:  # A crop gives several pairs, which spares the simulation of a room for each.
        config.update(steps=400, batch_size=48, optimizer=Nafp.default_config().optimizer)
        config.data.update(crop_seconds=4.096, segments=5, stride_hops=4, held_out_every=20)
        config.model.encoder.update(width=96, layers=2, heads=4, hidden=192)
    return config


def nafp_config(study: Study) -> ConfigDict:
    """NAFP's own network and loss, with the other encoder's data, distortions, optimiser, hop and dimension."""
    config, other = study.config("nafp"), encoder_config(study, {})
    config.update({name: other[name] for name in ("steps", "batch_size", "optimizer", "data", "distortions")})
    if not study.is_full_scale:
        config.model = Nafp.default_config().model
    config.model.hop_samples = round(HOP_SECONDS * config.model.front_end.rate)
    config.model.encoder.dim = other.model.encoder.dim
    return config


def judge_of(model: Model, catalogue: Catalogue, kind: type[HashTable | Lsh]) -> Judge:
    lookups = with_probes(kind(catalogue))

    def judge(clip: Clip) -> dict[str, float]:
        hops, vectors, codes = hear(model, clip)
        hits = lookups(PROBES * len(hops))(vectors, codes, 1) if len(hops) else None
        if hits is None or not len(hits.rows):
            return {"hit": False, "track_hit": False}
        start = aligners.vote(catalogue.places[hits.rows] - hops[hits.segments], hits.segments, hits.similarities)[0]
        is_track = catalogue.tracks[track_of(start)].track == clip.track
        is_near = math.isclose(hop_of(start) * HOP_SECONDS, clip.offset or 0, abs_tol=TOLERANCE_SECONDS)
        return {"hit": is_track and is_near, "track_hit": is_track}

    return judge


def audfprint_outcomes(
    study: Study, tracks: Sequence[Path], condition: str, cut: Callable[[], Sequence[Clip]]
) -> Outcomes:
    """Tells whether the real audfprint names each clip's track."""

    def match() -> Outcomes:
        peer, clips = Audfprint(study.flags.audfprint, study.folder / "audfprint.pklz"), cut()
        peer.index(tracks)
        with tempfile.TemporaryDirectory(dir=study.folder.absolute()) as scratch:
            paths = [Path(scratch, f"{number}.wav") for number in range(len(clips))]
            for path, clip in zip(paths, clips, strict=True):
                soundfile.write(path, np.asarray(clip.samples, np.float32), RATE)
            named = np.array(peer.match(paths))
        true = np.array([clip.track for clip in clips])
        return {"track": true, "track_hit": (named == true).astype(float)}

    return study.kept(f"audfprint.{condition}", match)


def trial(study: Study) -> Report:
    def clips(kind: str, seconds: int) -> list[Clip]:
        count = 1000 if study.is_full_scale else 40  # Five levels make one rate.
        return [one for effect in EFFECTS[kind] for one in study.clips(study.unseen, f"{effect}-{seconds}s", count)]

    @functools.lru_cache(maxsize=1)
    def indexed(name: str) -> tuple[Model, Catalogue]:
        config = nafp_config(study) if name == "nafp" else encoder_config(study, LOSSES.get(name, {}))
        model = untrained(config) if name == UNTRAINED else study.trained(name, config)
        return model, catalogue_of(Layout("int8", model.dim, model.bits), fingerprints(model, tracks))

    tracks, first = study.unseen + study.distractors, next(iter(LOSSES))
    asked = {f"{kind}, {seconds} s": functools.partial(clips, kind, seconds) for seconds in LENGTHS for kind in EFFECTS}
    systems = {TABLE: (first, HashTable), LSH: (first, Lsh), NAFP: ("nafp", Lsh)}
    measured = {
        name: study.measure(name, lambda run=run, kind=kind: judge_of(*indexed(run), kind), asked)  # type: ignore[misc]
        for name, (run, kind) in systems.items()
    }
    # An untrained encoder fills few buckets, which makes a search slow. So the control gets only the shortest clips.
    shortest = {"1 s": lambda: [one for kind in EFFECTS for one in clips(kind, 1)]}
    control = study.measure(UNTRAINED, lambda: judge_of(*indexed(UNTRAINED), Lsh), shortest)["1 s"]
    overall = {name: [pooled(outcomes.values())] for name, outcomes in measured.items()}
    config = encoder_config(study, {})
    pairs = (study.flags.steps or config.steps) * config.batch_size * config.data.segments
    report = Report(
        "Singh, Demuynck and Arora", [f"{len(tracks):,} tracks. Each model was trained on {pairs:,} pairs."]
    )
    trained = pooled(measured[LSH][f"{kind}, 1 s"] for kind in EFFECTS)
    report.claim_control("training raises the rate on 1 s", lead([trained], [control]))
    report.claim_lead("The encoder leads NAFP, both with LSH, points", 10.2, lead(overall[LSH], overall[NAFP]))
    ours = lead(overall[TABLE], overall[LSH])
    report.claim("The table is as accurate as LSH, points", 1.4, ours, claims.within(ours, -2, 100))
    report.tables["Their Table 2: the place within 50 ms, %"] = {
        name: {condition: rate(one) for condition, one in outcomes.items()} for name, outcomes in measured.items()
    }
    if study.flags.audfprint:
        longest = {kind: f"{kind}, {LENGTHS[-1]} s" for kind in EFFECTS}
        rows = {TABLE: {kind: measured[TABLE][name] for kind, name in longest.items()}}
        rows["audfprint"] = {
            kind: audfprint_outcomes(study, tracks, name, asked[name]) for kind, name in longest.items()
        }
        sides = ([pooled(row.values())] for row in rows.values())
        report.claim_lead("It leads audfprint on 5 s, points", 13.4, lead(next(sides), next(sides), "track_hit"))
        report.tables["Their Table 3: the right track, %"] = {
            name: {kind: rate(one, "track_hit") for kind, one in row.items()} for name, row in rows.items()
        }
    savings: dict[str, Outcomes] = {}
    for name, loss in LOSSES.items():
        make = functools.partial(study.trained, name, encoder_config(study, loss))
        judge = functools.partial(candidates.judge_of, study, make, tracks)
        savings[name] = study.measure(f"candidates, {name}", judge, shortest)["1 s"]
    candidates.add_claims(report, savings, without="no Sinkhorn")
    return report


if __name__ == "__main__":
    main(
        __doc__,
        trial,
        audfprint=dict(type=Path, help="the executable of PyPI's audfprint2, for their Table 3"),
        fingerprints=dict(type=int, default=7_000_000, help="of the catalogue in which candidates are counted"),
    )
