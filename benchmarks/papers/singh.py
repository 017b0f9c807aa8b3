"""Singh, Demuynck and Arora: the lead of their encoder over NAFP and audfprint. `singh_table` tries their table.

Both encoders have a hop of 100 ms. They train on as many pairs, from the same music and distortions, each at its own
sample rate. Each fingerprint gets 1,000 probes of LSH, and retrieval is the paper's vote.

The paper trained for four days on an A100. This trial has two layers of width 96, NAFP's shipped widths, Muon, and
batches of 192 pairs. Our LSH has orthogonal hyperplanes, and theirs is FALCONN.
"""

import functools
import math
from pathlib import Path

from ml_collections import ConfigDict

from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.lookup.lsh import Lsh
from afp_jax.matching import aligners
from afp_jax.methods.nafp import Nafp
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.places import hop_of, track_of
from benchmarks.papers.claims import lead, pooled, rate
from benchmarks.papers.report import Plot, Report
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, untrained
from benchmarks.speed.lookups.contenders import with_probes

PROBES, HOP_SECONDS, TOLERANCE_SECONDS = 1000, 0.1, 0.05
LENGTHS = (1, 2, 3, 5)
EFFECTS = {
    "noise": [f"noise{snr}" for snr in (0, 5, 10, 15, 20)],
    "noise and room": [f"noise{snr}-room0.5" for snr in (0, 5, 10, 15, 20)],
    "room": [f"room{t60}" for t60 in (0.2, 0.4, 0.5, 0.7, 0.8)],
}
THEIRS, NAFP, UNTRAINED, PEER = "their encoder", "NAFP", "untrained", "audfprint"


def encoder_config(study: Study) -> ConfigDict:
    config = study.config("balanced_hash")
    if not study.is_full_scale:  # A crop gives several pairs, which spares the simulation of a room for each.
        config.update(steps=200, batch_size=32, optimizer=Nafp.default_config().optimizer)
        config.data.update(crop_seconds=4.096, segments=6, stride_hops=4, held_out_every=20, synthetic_count=20)
        config.model.encoder.update(width=96, layers=2, heads=4, hidden=192)
    return config


def nafp_config(study: Study) -> ConfigDict:
    """NAFP's own network and loss, with the other encoder's data, distortions, optimiser, hop and dimension."""
    config, other = study.config("nafp"), encoder_config(study)
    config.update({name: other[name] for name in ("steps", "batch_size", "optimizer", "data", "distortions")})
    if not study.is_full_scale:
        config.model = Nafp.default_config().model
    config.model.hop_samples = round(HOP_SECONDS * config.model.front_end.rate)
    config.model.encoder.dim = other.model.encoder.dim
    return config


def judge_of(study: Study, model: Model) -> Judge:
    catalogue = catalogue_of(Layout("int8", model.dim, 0), fingerprints(model, study.unseen + study.distractors))
    lookups = with_probes(Lsh(catalogue))

    def judge(clip: Clip) -> dict[str, float]:
        hops, vectors, codes = hear(model, clip)
        hits = lookups(PROBES * len(hops))(vectors, codes, 1) if len(hops) else None
        if hits is None or not len(hits.rows):
            return {"hit": False, "placed": False}
        start = aligners.vote(catalogue.places[hits.rows] - hops[hits.segments], hits.segments, hits.similarities)[0]
        is_track = catalogue.tracks[track_of(start)].track == clip.track
        is_near = math.isclose(hop_of(start) * HOP_SECONDS, clip.offset or 0, abs_tol=TOLERANCE_SECONDS)
        return {"hit": is_track, "placed": is_track and is_near}

    return judge


def trial(study: Study) -> Report:
    def clips(seconds: int) -> list[Clip]:
        count, effects = 1000 if study.is_full_scale else 20, [one for some in EFFECTS.values() for one in some]
        return [one for effect in effects for one in study.clips(study.unseen, f"{effect}-{seconds}s", count)]

    def judge(name: str, seed: int) -> Judge:
        return judge_of(study, study.trained(name, nafp_config(study) if name == NAFP else config, seed))

    tracks, config = study.unseen + study.distractors, encoder_config(study)
    asked = {f"{seconds} s": functools.partial(clips, seconds) for seconds in LENGTHS}
    measured = {name: study.measure(name, functools.partial(judge, name), asked) for name in (THEIRS, NAFP)}
    # An untrained encoder fills few buckets, which makes a search slow. So the control gets only the shortest clips.
    control = study.measure_fixed(UNTRAINED, lambda: judge_of(study, untrained(config)), {"1 s": asked["1 s"]})
    pairs = (study.flags.steps or config.steps) * config.batch_size * config.data.segments
    note = f"{len(tracks):,} tracks. Each model was trained on {pairs:,} pairs."
    report = Report("Singh, Demuynck and Arora", note, study.is_full_scale)
    report.control("Training raises the rate on 1 s", lead([measured[THEIRS]["1 s"]], [control["1 s"]], "placed"))
    ours, nafp = (pooled(measured[name].values()) for name in (THEIRS, NAFP))
    report.claim_lead(
        "The encoder leads NAFP, points", 10.2, lead([ours], [nafp], "placed"), rate(nafp, "placed").value
    )
    if study.flags.audfprint:
        ours, peer = measured[THEIRS]["5 s"], study.measure_audfprint(PEER, tracks, {"5 s": asked["5 s"]})["5 s"]
        report.claim_lead("It leads audfprint on 5 s, points", 13.4, lead([ours], [peer]), rate(peer).value)
    rates = {name: {length: rate(one, "placed") for length, one in own.items()} for name, own in measured.items()}
    report.tables["Their Table 2: the place within 50 ms, %"] = rates
    report.plot = Plot("length of the clip", "the place within 50 ms, %", rates)
    return report


if __name__ == "__main__":
    main(__doc__, trial, audfprint=dict(type=Path, help="the executable of PyPI's audfprint2, for their Table 3"))
