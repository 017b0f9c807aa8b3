"""Singh, Demuynck and Arora's balanced table: its candidates against LSH's, with Eq. 6, with Eq. 2 and with neither.

INDEX is a large index of a trained balanced-hash model, which holds the music. The quantizer is trained anew on that
encoder's vectors, which are made once, so that a CPU can afford the paper's batch. Each clip looks up one fingerprint.

Unlike the paper, it has our encoder and 50 steps of Adam at 0.02, and a third of its pairs are undistorted vectors of
the catalogue. Eq. 2 and 6 have their softmax over the sampled codes. Equal accuracy is LSH's at 1,000 probes. The ratio
does not improve with Eq. 6 as a cross-entropy, more of Sinkhorn's iterations, other temperatures, a nearly linear
quantizer or more steps.
"""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from afp_jax import AfpError
from afp_jax.methods import BalancedHash, fingerprinter
from afp_jax.methods.base import Params
from afp_jax.models import Quantizer
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.folder import Folder
from afp_jax.store.places import track_of
from afp_jax.store.snapshot import Snapshot
from afp_jax.training.data.batches import Batcher
from benchmarks.papers import cached, candidates, claims
from benchmarks.papers.candidates import PAPER_PROBES, PROBES, Coder
from benchmarks.papers.claims import Estimate, Outcomes, pooled
from benchmarks.papers.report import Plot, Report
from benchmarks.papers.singh import EFFECTS
from benchmarks.papers.study import Study, hear, main

PAPER_RATIO = 2.4
CROPS_AT_ONCE = 64
BALANCED, NEAREST, NEITHER, OWN, LSH = "Eq. 6", "Eq. 2", "neither", "the model's own quantizer", "LSH"
LOSSES: dict[str, dict[str, Any]] = {BALANCED: {}, NEAREST: dict(balanced=False), NEITHER: dict(clustering_weight=0.0)}


def pairs_of(study: Study, method: BalancedHash, params: Params) -> Outcomes:
    """Fingerprints the training music and its copies with the paper's distortions."""
    config = study.config("balanced_hash")
    config.data.update(crop_seconds=4.096, segments=13, stride_hops=2, synthetic_count=4)
    batcher, corpus = Batcher.from_config(config, method), study.corpora(config, method.rate)[0]

    @jax.jit
    def embed(key: jax.Array, sources: Any) -> jax.Array:
        references, clips = batcher.pairs(key, sources)
        sides = method.embed(params, references, 2), method.embed_query(params, clips, 2)
        return jnp.stack([side.vectors for side in sides], axis=-2).reshape(-1, 2, method.encoder.dim)

    numbers = range(study.flags.steps or (2000 if study.is_full_scale else 150))
    batches = (embed(jax.random.key(n), batcher.crop(corpus, (n,), range(CROPS_AT_ONCE))) for n in numbers)
    return {"pairs": np.concatenate([np.asarray(batch, np.float16) for batch in batches])}


def coder_of(quantizer: Quantizer, params: Params, bits: int) -> Coder:
    apply = jax.jit(quantizer.apply)
    return lambda vectors: np.asarray(apply({"params": params}, vectors))[None, :, :bits]


def trained_coder(study: Study, method: BalancedHash, pairs: np.ndarray, changes: dict[str, Any], seed: int) -> Coder:
    config = study.config("balanced_hash")
    config.loss.update(changes)
    quantizer = Quantizer(**config.model.quantizer)
    method = dataclasses.replace(method, quantizer=quantizer, spare_bits=0)

    def loss(params: Params, key: jax.Array, batch: jax.Array) -> jax.Array:
        relaxed = jnp.asarray(quantizer.apply({"params": params}, batch.swapaxes(0, 1).astype(jnp.float32)))
        parts = method.code_losses(key, relaxed, config.loss)
        return parts["code_loss"] + config.loss.clustering_weight * parts.get("clustering_loss", 0)

    start = quantizer.init(jax.random.key(seed), pairs[0, 0])["params"]
    steps = study.flags.steps or (5000 if study.is_full_scale else 50)
    params = cached.minimise(
        loss, start, pairs, steps=steps, batch_size=config.batch_size, learning_rate=2e-2, seed=seed
    )
    return coder_of(quantizer, params, quantizer.bits)


def measure(study: Study, catalogue: Catalogue, model: Any, params: Params) -> dict[str, Outcomes]:
    def queries() -> Outcomes:
        names = [f"{effect}-1s" for effects in EFFECTS.values() for effect in effects]
        clips = [clip for name in names for clip in study.clips(study.unseen, name, 80)]
        vectors = np.array([hear(model, clip).vectors[0] for clip in clips])
        seeds = np.resize(study.seeds, len(clips))
        rows = candidates.nearest_rows(catalogue, vectors)
        return {"track": np.array([clip.track for clip in clips]), "seed": seeds, "vector": vectors, "rows": rows}

    asked, names = study.kept("queries", queries), np.array([track.track for track in catalogue.tracks])

    @functools.cache
    def pairs() -> np.ndarray:
        """The paper trains on its catalogue's music. Of ours there are only the vectors, so each is its own pair."""
        distorted = study.kept("pairs", lambda: pairs_of(study, model.method, params))["pairs"]
        stored = catalogue.vectors(np.linspace(0, len(catalogue) - 1, len(distorted) // 2).astype(int))
        return np.concatenate([distorted, np.stack([stored, stored], axis=1)], dtype=np.float16)

    def looked_up(make: Callable[[], Coder], seeds: list[int]) -> Outcomes:
        own = pooled(claims.chosen(asked, asked["seed"] == seed) for seed in seeds)
        codes = candidates.stored_codes(catalogue, coder := make())
        tracks = track_of(catalogue.places_of(own["rows"].ravel())).reshape(own["rows"].shape)
        is_right = [names[row] == track for row, track in zip(tracks, own["track"], strict=True)]
        figures = candidates.look_up(codes, coder(own["vector"]), own["rows"], is_right)
        entropy = np.full(len(tracks), np.mean([*map(candidates.entropy_bits, codes)]))
        return figures | {"track": own["track"], "seed": own["seed"], "entropy": entropy}

    def of_run(name: str, seed: int) -> Outcomes:
        return looked_up(lambda: trained_coder(study, model.method, pairs(), LOSSES[name], seed), [seed])

    fixed = {
        LSH: functools.partial(candidates.lsh_coder, catalogue.dim),
        OWN: functools.partial(coder_of, model.method.quantizer, params["quantizer"], catalogue.bits),
    }
    return {
        **{name: study.kept(name, functools.partial(looked_up, make, [*study.seeds])) for name, make in fixed.items()},
        **{
            name: pooled(study.kept(f"{name}.{seed}", functools.partial(of_run, name, seed)) for seed in study.seeds)
            for name in LOSSES
        },
    }


def trial(study: Study) -> Report:
    folder = Folder(study.flags.index)
    saved, catalogue = folder.model(), Snapshot.take(folder).catalogue()
    if saved.method != "balanced-hash" or catalogue.bits != 16:
        raise AfpError(f"{folder.path}: the trial needs an index with the 16-bit codes of a balanced-hash model")
    model = fingerprinter.load(saved, folder.path)
    measured = measure(study, catalogue, model, fingerprinter.deserialize(saved.weights))

    def ratio(measure: Callable[..., float], name: str, over: str = LSH) -> Estimate:
        return claims.resampled(measured[name], functools.partial(measure, measured[name], measured[over]))

    # A perfectly balanced table would examine just its share of the rows.
    most = measured[LSH][f"examined {PAPER_PROBES}"].mean() / (PAPER_PROBES * len(catalogue) / 2**catalogue.bits)
    note = f"{len(catalogue):,} fingerprints, and {len(measured[LSH]['track']):,} clips."
    note += f" At equal probes, a perfectly balanced table would give a ratio of {most:.2f}."
    report = Report("Singh, Demuynck and Arora's table", note, study.is_full_scale)
    for wording, measure_of in [
        ("1,000 probes each", candidates.at_equal_probes),
        ("equal accuracy", candidates.at_equal_accuracy),
    ]:
        ours = ratio(measure_of, BALANCED)
        verdict = claims.exceeds(ours, PAPER_RATIO, nothing=1)
        if verdict == claims.FAILS and measure_of is candidates.at_equal_probes and most < PAPER_RATIO:
            verdict = claims.CEILING
        report.claim(f"LSH examines more candidates at {wording}, times", PAPER_RATIO, ours, verdict)
    ours = claims.lead([measured[BALANCED]], [measured[LSH]], f"hit {PAPER_PROBES}")
    report.claim("With 1,000 probes the table is as accurate as LSH, points", 0.0, ours, claims.within(ours, -2, 100))
    ours = ratio(candidates.at_equal_probes, BALANCED, over=NEAREST)
    report.claim("Eq. 2 examines more candidates than Eq. 6, times", "no figure", ours, claims.exceeds(ours, 1.2, 1))
    report.tables["One fingerprint in the large catalogue"] = {
        name: {
            "entropy, bits": f"{one['entropy'].mean():.2f}",
            "candidates at 1,000 probes": f"{one[f'examined {PAPER_PROBES}'].mean():,.0f}",
            "the right track, %": claims.rate(one, f"hit {PAPER_PROBES}"),
            "LSH's candidates over these": ratio(candidates.at_equal_probes, name),
            "at equal accuracy": ratio(candidates.at_equal_accuracy, name),
        }
        for name, one in measured.items()
    }
    lines = {
        name: {one[f"examined {probes}"].mean(): claims.rate(one, f"hit {probes}") for probes in PROBES}
        for name, one in measured.items()
    }
    report.plot = Plot("candidates for one fingerprint", "the right track, %", lines)
    return report


if __name__ == "__main__":
    main(__doc__, trial, index=dict(type=Path, required=True, metavar="INDEX"))
