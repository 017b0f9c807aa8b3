"""Times the default method's training step and its parts, against this machine's rate of matrix multiplication."""

import argparse
import contextlib
import functools
import math
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from afp_jax.methods.balanced_hash import BalancedHash
from afp_jax.models import balanced_assignment, sample_codes
from afp_jax.training.data import corpus
from afp_jax.training.data.batches import Batcher
from afp_jax.training.data.loader import load_batches
from afp_jax.training.loop.optimizer import make_optimizer
from afp_jax.training.loop.step import State, initial_state, make_step
from afp_jax.training.mesh import make_mesh
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from benchmarks.common.tables import print_header, print_row

MATRIX_SIZES = (1024, 2048)
WARM_STEPS = 2


class Cost(NamedTuple):
    seconds: float
    flops: int  # Only those in matrix products are counted.


def product_flops(jaxpr: Any) -> int:
    """Two for each multiply-add of the matrix products. A scan's body counts for each pass, another loop's once."""
    total = 0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (contracted, _), _ = equation.params["dimension_numbers"]
            depth = math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
            total += 2 * depth * equation.outvars[0].aval.size
        for inner in equation.params.values():
            if hasattr(inner, "eqns"):
                total += equation.params.get("length", 1) * product_flops(inner)
    return total


def median_seconds(call: Callable[[], object], repeats: int) -> float:
    """The first call, which may compile, is not counted."""
    ends = []
    for _ in range(repeats + 1):
        jax.block_until_ready(call())
        ends.append(time.perf_counter())
    return float(statistics.median(np.diff(ends)))


def cost(function: Callable[..., Any], *arguments: Any, repeats: int) -> Cost:
    jitted = jax.jit(function)
    return Cost(median_seconds(lambda: jitted(*arguments), repeats), product_flops(jitted.trace(*arguments).jaxpr))


def peak_flops(dtype: str, repeats: int) -> float:
    """The best rate of XLA's products of square matrices."""
    matrices = (jnp.asarray(np.random.default_rng(0).normal(size=(size, size)), dtype) for size in MATRIX_SIZES)
    return max(flops / seconds for seconds, flops in (cost(jnp.matmul, one, one, repeats=repeats) for one in matrices))


def whole_step(
    config: ConfigDict, method: BalancedHash, batcher: Batcher, trained: corpus.Corpus, steps: int
) -> tuple[Cost, State]:
    """As a run takes it, with the next batch cropped meanwhile."""
    mesh = make_mesh(config.batch_size)
    state, step = initial_state(config, method, mesh), make_step(config, method, batcher, mesh)
    stop, ends = np.zeros(mesh.size, bool), []
    with contextlib.closing(load_batches(config, batcher, trained, mesh, range(WARM_STEPS + steps + 1))) as batches:
        for _, sources in zip(range(WARM_STEPS + steps), batches, strict=False):
            state, _, _ = jax.block_until_ready(step(state, sources, stop))
            ends.append(time.perf_counter())
    seconds = float(statistics.median(np.diff(ends[WARM_STEPS - 1 :])))
    return Cost(seconds, product_flops(step.trace(state, sources, stop).jaxpr)), state


def parts(
    config: ConfigDict, method: BalancedHash, batcher: Batcher, trained: corpus.Corpus, state: State, repeats: int
) -> dict[str, Cost]:
    """Each compiled and timed alone. The quantizer and the losses are not among them."""
    measure, key = functools.partial(cost, repeats=repeats), jax.random.key(0)
    crop = functools.partial(batcher.crop, trained, (config.seed, 0), range(config.batch_size))
    sources, encoder, loss = jax.device_put(crop()), method.encoder.clone(dtype=config.compute_dtype), config.loss
    samples = jnp.stack(jax.jit(batcher.pairs)(key, sources), axis=1)
    relaxed = jax.jit(method.embed, static_argnums=2)(state.params, samples[:, 0], config.data.stride_hops)[1]

    def encode(params: Any, mel: jax.Array) -> jax.Array:
        sides = (encoder.clone(layers=0) if method.shallow_tracks else encoder, mel[:, 0]), (encoder, mel[:, 1])
        return jnp.array([one.apply({"params": params}, side, config.data.stride_hops) for one, side in sides]).sum()

    def assign(key: jax.Array, relaxed: jax.Array) -> jax.Array:
        bits = relaxed.shape[-1]
        similarities = relaxed.reshape(-1, bits) @ sample_codes(key, bits, min(loss.sampled_codes, 2**bits)).T
        return balanced_assignment(similarities, loss.sinkhorn_epsilon, loss.sinkhorn_iterations)

    mel = jax.jit(method.front_end)(samples)
    return {
        "cropping, in another thread": Cost(median_seconds(crop, repeats), 0),
        "distortions": measure(batcher.pairs, key, sources),
        "spectrograms": measure(method.front_end, samples),
        "encoder, forward and back": measure(jax.grad(encode), state.params["encoder"], mel),
        "Sinkhorn": measure(assign, key, relaxed),
        "optimiser": measure(make_optimizer(config).update, state.params, state.optimizer_state, state.params),
    }


def define(parser: argparse.ArgumentParser) -> None:
    for name in ("music", "noise", "rooms", "mics"):
        parser.add_argument(f"--{name}", required=name == "music")
    parser.add_argument("--config", default="balanced-hash", help="the default recipe, or a file that varies it")
    parser.add_argument("--dtype", default="float32", choices=["float32", "bfloat16"])
    parser.add_argument("--steps", type=int, default=10)


def run(arguments: argparse.Namespace) -> None:
    # More synthetic sounds take longer to make, and no longer to crop.
    config = configs.load(arguments.config, {"compute_dtype": arguments.dtype, "data.synthetic_count": "8"})
    method, batcher = tracing.build(config)
    if not isinstance(method, BalancedHash) or arguments.steps < 1:
        raise SystemExit("it takes a config of balanced-hash, and one step or more")
    folders = corpus.Folders(arguments.music, arguments.noise, arguments.rooms, arguments.mics)
    trained, _ = corpus.load(folders, config.data, method.rate, print)

    step, state = whole_step(config, method, batcher, trained, arguments.steps)
    costs = parts(config, method, batcher, trained, state, arguments.steps) | {"the whole step": step}
    peak = peak_flops(config.compute_dtype, arguments.steps) * jax.device_count()
    print(f"{config.batch_size * config.data.segments / step.seconds:,.0f} pairs a second")
    print(f"Square matrices of {config.compute_dtype} multiply at {peak / 1e9:,.0f} GFLOP a second")
    print_header("part", "ms", "GFLOP in matrix products", "% of the machine's rate")
    for name, (seconds, flops) in costs.items():
        print_row(name, round(1000 * seconds), flops / 1e9, round(100 * flops / seconds / peak))
