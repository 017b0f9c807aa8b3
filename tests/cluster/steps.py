"""Trains a tiny model on one random batch, without a run's loader or workdir."""

import jax
import numpy as np
from jax.sharding import Mesh

from afp_jax.training.loop.step import initial_state, make_step
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from tests.methods.tiny import overrides


def steps(method, devices, count):
    """Gives the state and the metrics after each step, once it has finished."""
    config = configs.load(method, overrides(method))
    (method, batcher), mesh = tracing.build(config), Mesh(np.array(jax.devices()[:devices]), ("batch",))
    rng, state = np.random.default_rng(0), initial_state(config, method, mesh)
    batch = jax.tree.map(lambda one: rng.integers(-999, 999, one.shape, np.int16), batcher.shapes(config.batch_size))
    step = make_step(config, method, batcher, mesh)
    for _ in range(count):
        state, metrics, _ = jax.block_until_ready(step(state, batch, np.zeros(devices, bool)))
        yield state, metrics
