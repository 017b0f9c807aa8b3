"""Trains a small network on examples that are made once, so that a step costs no audio."""

from collections.abc import Callable

import jax
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from afp_jax.methods.base import Params

Loss = Callable[[Params, PRNGKeyArray, Array], Array]


def minimise(
    loss: Loss, params: Params, examples: np.ndarray, *, steps: int, batch_size: int, learning_rate: float, seed: int
) -> Params:
    """Runs Adam on random batches of the rows of `examples`, with a rate that falls to zero."""
    optimizer = optax.adam(optax.linear_schedule(learning_rate, 0, steps))

    @jax.jit
    def step(params: Params, state: optax.OptState, key: PRNGKeyArray, batch: Array) -> tuple[Params, optax.OptState]:
        updates, state = optimizer.update(jax.grad(loss)(params, key, batch), state)
        return optax.apply_updates(params, updates), state  # type: ignore[return-value]

    state, rng = optimizer.init(params), np.random.default_rng(seed)
    for key in jax.random.split(jax.random.key(seed), steps):
        rows = rng.choice(len(examples), min(batch_size, len(examples)), replace=False)
        params, state = step(params, state, key, examples[rows])
    return jax.device_get(params)
