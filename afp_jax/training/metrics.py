"""`metrics.jsonl`, and the measurements on held-out audio that go into it."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

import jax
import numpy as np
from ml_collections import ConfigDict

from afp_jax import durable
from afp_jax.lookup.buckets import pack
from afp_jax.methods.base import Method, Params
from afp_jax.training.batches import Batcher
from afp_jax.training.corpus import Corpus

METRICS_FILE = "metrics.jsonl"


class MetricsLog:
    def __init__(self, workdir: Path, step: int) -> None:
        """Drops the lines after `step`, which a run wrote after its last checkpoint and will write again."""
        self._path = workdir / METRICS_FILE
        lines = self._path.read_bytes().splitlines(keepends=True) if self._path.exists() else []
        durable.write(
            self._path, [line for line in lines if line.endswith(b"}\n") and json.loads(line)["step"] <= step]
        )

    def write(self, step: int, metrics: Mapping[str, float]) -> None:
        with open(self._path, "a") as file:
            print(json.dumps({"step": step, **metrics}), file=file)


def make_validation(
    config: ConfigDict, method: Method, batcher: Batcher, held_out: Corpus
) -> Callable[[Params], dict[str, float]]:
    """Measures a fixed set of held-out pairs."""
    make_pairs = jax.jit(batcher.pairs)
    rng = np.random.default_rng(config.seed)
    pairs = [
        make_pairs(jax.random.key(batch), batcher.crop(held_out, rng, config.batch_size))
        for batch in range(config.data.validation_batches)
    ]
    embed = jax.jit(lambda params, samples: method.embed(params, samples, config.data.stride_hops))

    def validate(params: Params) -> dict[str, float]:
        (references, reference_codes), (clips, clip_codes) = (
            [np.concatenate(column).reshape(-1, column[0].shape[-1]) for column in zip(*embeddings, strict=True)]
            for embeddings in ([embed(params, pair[side]) for pair in pairs] for side in (0, 1))
        )
        nearest = (clips @ references.T).argmax(axis=1)
        return {
            "held_out_top1": float(np.mean(nearest == np.arange(len(clips)))),
            "held_out_bit_errors": float(np.bitwise_count(pack(reference_codes) ^ pack(clip_codes)).mean()),
        }

    return validate
