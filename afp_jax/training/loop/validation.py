"""Measures a model on a fixed set of held-out pairs."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from ml_collections import ConfigDict

from afp_jax.lookup.buckets import pack
from afp_jax.machine import deadlock
from afp_jax.machine.precision import full_precision
from afp_jax.matching.key_scores import occur
from afp_jax.methods.base import Embedding, KeyMethod, Method, Params, VectorMethod, embed_query
from afp_jax.methods.fingerprinter import KeyFingerprinter
from afp_jax.methods.fingerprints import Purpose
from afp_jax.methods.host_function import HostMethod
from afp_jax.training.data.batches import Batcher
from afp_jax.training.data.corpus import Corpus

Pairs = Sequence[tuple[jax.Array, jax.Array]]  # Batches of references and of their clips.
PAIRS_SEED = 0  # It is not the seed of the run, so that runs of different seeds are measured on the same pairs.


def make_validation(
    config: ConfigDict, method: Method, batcher: Batcher, held_out: Corpus
) -> Callable[[Params], dict[str, float]]:
    """Draws the held-out pairs once, and gives a function from weights to their measures."""
    jit = functools.partial(jax.jit, compiler_options=deadlock.compiler_options())
    make_pairs = jit(full_precision(batcher.pairs))
    max_crops = 96  # A batch is no larger, since each process validates by itself on one device.
    rows = range(min(config.batch_size, max_crops))
    pairs = [
        make_pairs(jax.random.key(batch), batcher.crop(held_out, (PAIRS_SEED, batch), rows))
        for batch in range(config.data.validation_batches)
    ]
    if isinstance(method, KeyMethod):
        return lambda params: _measure_keys(KeyFingerprinter(method, params), pairs)
    assert isinstance(method, VectorMethod)

    def embed(params: Params, references: jax.Array, clips: jax.Array) -> tuple[Embedding, Embedding]:
        stride = config.data.stride_hops
        return method.embed(params, references, stride), embed_query(method, params, clips, stride)

    compiled = embed if isinstance(method, HostMethod) else jit(full_precision(embed))
    return lambda params: _measure_vectors([compiled(params, *pair) for pair in pairs])


def _measure_vectors(pairs: Sequence[tuple[Embedding, Embedding]]) -> dict[str, float]:
    (references, reference_codes), (clips, clip_codes) = (
        [np.concatenate(np.concatenate(column)) for column in zip(*side, strict=True)]
        for side in zip(*pairs, strict=True)
    )
    metrics = {"held_out_top1": float(np.mean((clips @ references.T).argmax(axis=1) == np.arange(len(clips))))}
    if clip_codes.size:
        metrics["held_out_bit_errors"] = float(np.bitwise_count(pack(reference_codes) ^ pack(clip_codes)).mean())
        metrics["held_out_entropy_bits"] = _entropy_bits(pack(reference_codes))
    return metrics


def _measure_keys(fingerprint: KeyFingerprinter, pairs: Pairs) -> dict[str, float]:
    """The pairs of a batch are played one after the other. A key survives if it is in the clip at its time."""
    keys, survived = [], []
    for pair in pairs:
        reference, clip = (np.ravel(side / (np.abs(side).max(axis=1, keepdims=True) + 1e-9)) for side in pair)
        stored = fingerprint(reference)
        keys.append(stored.keys)
        survived.append(occur(stored, fingerprint(clip, purpose=Purpose.CLIP)))
    share = sum(map(np.sum, survived)) / max(1, sum(map(len, survived)))
    return {"held_out_keys_found": float(share), "held_out_entropy_bits": _entropy_bits(np.concatenate(keys))}


def _entropy_bits(codes: np.ndarray) -> float:
    shares = np.unique_counts(codes).counts / len(codes)
    return float(-shares @ np.log2(shares))
