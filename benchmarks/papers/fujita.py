"""Fujita and Komatsu: HRR against summation and decimation, and HRR-aware training against plain training.

Clips start within 200 ms of a segment, and pass through noise at 0 to 10 dB, a room and a microphone. The encoder is
the shipped NAFP, and the search is the paper's own, with IVF-PQ, so it needs FAISS. The paper does not say how many
neighbours a search takes. Each system takes the number that does best on the clips of other tracks.

For the losses, that encoder is fine-tuned with each on the same batches, and searched exactly, without the distractors.

Unlike the paper's, our position vectors are unitary and not Gaussian. The fine-tuning has 8,000 pairs, Muon and batches
of 160, and so can show only a small change. The temperature of Eq. 12 and 13 is that of Eq. 3 over the root of M.
"""

import functools
import itertools
import math
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from afp_jax.evaluation.clips.cutting import Clip
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.ivfpq import IvfPq
from afp_jax.matching import aligners
from afp_jax.methods.nafp import Nafp
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.places import hop_of, track_of
from benchmarks.papers import claims
from benchmarks.papers.claims import Outcomes, lead, pooled, rate
from benchmarks.papers.report import Plot, Report
from benchmarks.papers.study import Judge, Model, Study, catalogue_of, fingerprints, hear, main, shipped

LENGTHS, BLOCKS, BASELINES = (1, 2, 3, 5, 10), (2, 4), ("sum", "decimate")
NEIGHBOURS = (1, 2, 5, 20, 80)
HOP_SECONDS, MOST_SHIFT_SECONDS = 0.5, 0.2
# The paper's Table 1, as the mean over its lengths.
PAPER = {("hrr", 2): 85.28, ("sum", 2): 75.88, ("decimate", 2): 77.66}
PAPER |= {("hrr", 4): 61.86, ("sum", 4): 36.62, ("decimate", 4): 53.38}
LITTLE = (-5.0, 2.0)  # A change within these points counts as little. The paper's own are 0.3 and -3.8.


def config_of(study: Study, block: int) -> ConfigDict:
    """Each crop gives four segments in a row, so that all runs see the same pairs whatever their block."""
    config, paper = Nafp.default_config(), study.config("nafp")
    config.update(start_from="nafp", steps=10_000 if study.is_full_scale else 50, distortions=paper.distortions)
    config.update(batch_size=(paper.batch_size if study.is_full_scale else 160) // max(BLOCKS))
    config.optimizer.update(learning_rate=5e-4, warmup_share=0.1)
    config.data.update(
        segments=max(BLOCKS), stride_hops=1, crop_seconds=4.096, validation_batches=1, synthetic_count=20
    )
    # A bundle's cosine with one of its own segments is at most 1 / sqrt(block).
    config.loss.update(hrr_block=block, temperature=paper.loss.temperature / math.sqrt(block))
    return config


class Encoder:
    """A model, with the fingerprints that all its bundlings share. Nothing is computed before it is needed."""

    def __init__(self, make: Callable[[], Model], tracks: Sequence[Path], is_exact: bool) -> None:
        self._model, self._is_exact = functools.cache(make), is_exact
        self._tracks = functools.cache(lambda: fingerprints(self._model(), tracks))
        self._heard = functools.cache(lambda clip: hear(self._model(), clip))

    def judge(self, kind: str | None, block: int) -> Judge:
        catalogue = catalogue_of(Layout.choose("float32", self._model().dim, 0, kind, block), self._tracks())
        bundling, lookup = catalogue.layout.bundling, Exact(catalogue) if self._is_exact else IvfPq(catalogue).by_codes

        def judge(clip: Clip) -> dict[str, float]:
            figures: dict[str, float] = {}
            asked = bundling.probes(self._heard(clip), True)[0] if bundling else self._heard(clip)
            segments, rows, similarities, _ = lookup(asked.vectors, asked.relaxed_codes, max(NEIGHBOURS))
            for count in NEIGHBOURS:
                starts = catalogue.places_of(rows) - asked.hops[segments]
                best = aligners.sequence(starts, segments, similarities, count)[0]
                is_track = catalogue.tracks[track_of(best)].track == clip.track
                error = abs(hop_of(best) - round((clip.offset or 0) / HOP_SECONDS))
                figures |= {f"hit {count}": is_track and error == 0, f"near {count}": is_track and error <= 1}
            return figures

        return judge


def at_best_neighbours(by_length: dict[str, Outcomes]) -> dict[str, Outcomes]:
    """Splits the tracks in two. The clips of each half take the number of neighbours that suits the other half best."""
    clips = pooled(by_length.values())

    def halves(outcomes: Outcomes) -> np.ndarray:
        return np.array([zlib.crc32(Path(track).name.encode(errors="replace")) % 2 for track in outcomes["track"]])

    best = [max(NEIGHBOURS, key=lambda count: clips[f"hit {count}"] @ (halves(clips) != half)) for half in (0, 1)]
    return {
        length: one
        | {name: np.choose(halves(one), [one[f"{name} {count}"] for count in best]) for name in ("hit", "near")}
        for length, one in by_length.items()
    }


def measure(study: Study) -> dict[str, dict[str, Outcomes]]:
    def clips(seconds: int) -> list[Clip]:
        cut = study.clips(study.unseen, f"venue-{seconds}s", 2500 if study.is_full_scale else 400)
        return [one for one in cut if abs(math.remainder(one.offset or 0, HOP_SECONDS)) <= MOST_SHIFT_SECONDS]

    @functools.cache
    def tuned(block: int, seed: int) -> Encoder:
        make = functools.partial(study.trained, f"block-{block}", config_of(study, block), seed)
        return Encoder(make, study.unseen, is_exact=True)

    asked = {f"{seconds} s": functools.partial(clips, seconds) for seconds in LENGTHS}
    encoder = Encoder(functools.partial(shipped, "nafp"), study.unseen + study.distractors, is_exact=False)
    systems: dict[str, Any] = {"none": (None, 1)} | {f"{kind} {size}": (kind, size) for kind, size in PAPER}
    measured = {
        name: study.measure_fixed(name, functools.partial(encoder.judge, *bundling), asked)
        for name, bundling in systems.items()
    }
    for block, loss in itertools.product(BLOCKS, ("plain", "HRR-aware")):

        def judge(seed: int, block: int = block, loss: str = loss) -> Judge:
            return tuned(1 if loss == "plain" else block, seed).judge("hrr", block)

        measured[f"hrr {block}, {loss}"] = study.measure(f"hrr {block}, {loss}", judge, asked)
    return {name: at_best_neighbours(by_length) for name, by_length in measured.items()}


def trial(study: Study) -> Report:
    measured, config = measure(study), config_of(study, 1)
    overall = {name: pooled(by_length.values()) for name, by_length in measured.items()}
    short = {name: by_length["1 s"] for name, by_length in measured.items()}
    pairs = (study.flags.steps or config.steps) * config.batch_size * config.data.segments
    note = f"{len(study.unseen + study.distractors):,} tracks. Each encoder was fine-tuned on {pairs:,} pairs."
    report = Report("Fujita and Komatsu", note, study.is_full_scale)
    for block, baseline in itertools.product(BLOCKS, BASELINES):
        ours, other = overall[f"hrr {block}"], overall[f"{baseline} {block}"]
        theirs = PAPER["hrr", block] - PAPER[baseline, block]
        report.claim_lead(
            f"M = {block}: HRR leads `{baseline}`, points", theirs, lead([ours], [other]), rate(other).value
        )
    for block, first, second, theirs in [(2, "sum", "hrr", 2.5), (4, "hrr", "sum", 24.7)]:
        ours, other = short[f"{first} {block}"], short[f"{second} {block}"]
        wording = f"M = {block}, near matches of 1 s: `{first}` leads `{second}`, points"
        report.claim_lead(wording, theirs, lead([ours], [other], "near"), rate(other, "near").value)
    for block, theirs in zip(BLOCKS, (0.3, -3.8), strict=True):
        gain = lead([overall[f"hrr {block}, HRR-aware"]], [overall[f"hrr {block}, plain"]])
        report.claim(
            f"M = {block}: HRR-aware training changes little, points", theirs, gain, claims.within(gain, *LITTLE)
        )
    rates = {name: {length: rate(one) for length, one in by_length.items()} for name, by_length in measured.items()}
    report.tables = {
        "Their Tables 1 and 3: the exact segment, %": rates,
        "The exact segment over all lengths, %, by neighbours": {
            name: {str(count): rate(one, f"hit {count}") for count in NEIGHBOURS} for name, one in overall.items()
        },
    }
    lines = {name: row for name, row in rates.items() if "," not in name}
    report.plot = Plot("length of the clip", "the exact segment, %", lines)
    return report


if __name__ == "__main__":
    main(__doc__, trial)
