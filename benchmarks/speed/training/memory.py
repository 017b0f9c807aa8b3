"""Compiles a config's training step for simulated devices, and prints XLA's account of one device. Nothing is run."""

import argparse
import collections
import math
import re

import jax
import numpy as np

from afp_jax.methods.base import GradientTrained
from afp_jax.training.loop.step import initial_state, make_step
from afp_jax.training.mesh import make_mesh
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from benchmarks.common.tables import print_header, print_row

_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
_COLLECTIVE = re.compile(r" = (.*?) (all-gather|all-reduce|all-to-all|reduce-scatter|collective-permute)(?:-start)?\(")


def compile_step(name: str, overrides: dict[str, str]) -> jax.stages.Compiled:
    config = configs.load(name, overrides)
    (method, batcher), mesh = tracing.build(config), make_mesh(config.batch_size)
    assert isinstance(method, GradientTrained)
    state = jax.eval_shape(lambda: initial_state(config, method, mesh))
    step = make_step(config, method, batcher, mesh)
    return step.lower(state, batcher.shapes(config.batch_size), np.zeros(mesh.size, bool)).compile()


def arrays(hlo: str) -> list[tuple[tuple[int, ...], int]]:
    """The shape and the bytes of each array that the text names."""
    shaped = [(tuple(map(int, filter(None, sizes.split(",")))), int(bits or 8)) for bits, sizes in _ARRAY.findall(hlo)]
    return [(shape, math.prod(shape) * bits // 8) for shape, bits in shaped]


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config")
    parser.add_argument("--devices", type=int, default=8)


def run(arguments: argparse.Namespace) -> None:
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", arguments.devices)
    compiled = compile_step(arguments.config, {})
    memory, costs, hlo = compiled.memory_analysis(), compiled.cost_analysis(), compiled.as_text() or ""
    assert memory
    assert costs
    held, scratch = memory.argument_size_in_bytes / 1e6, memory.temp_size_in_bytes / 1e6
    print(f"state and batch {held:,.0f} MB, scratch {scratch:,.0f} MB")
    print(f"{costs['flops'] / 1e9:,.0f} GFLOP for a step, with each loop's body counted once")
    matrices = {shape: size for shape, size in arrays(hlo) if len(shape) == 2 and min(shape) >= 512}
    print("largest matrices:", *sorted(matrices, key=matrices.__getitem__, reverse=True)[:6])
    moved = collections.defaultdict(list)
    for result, kind in _COLLECTIVE.findall(hlo):
        moved[kind].append(sum(size for _, size in arrays(result)) / 1e6)
    print_header("collective", "count", "MB in all", "MB of the largest")
    for kind, sizes in moved.items():
        print_row(kind, len(sizes), sum(sizes), max(sizes))
