"""The state of a run, and the jitted training step."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh
from jaxtyping import Array, Bool
from ml_collections import ConfigDict

from afp_jax.audio.simulation.distortions import Sources
from afp_jax.machine import deadlock
from afp_jax.machine.precision import full_precision
from afp_jax.methods.base import Method, Metrics, Params, SelfTrained
from afp_jax.training.data.batches import Batcher
from afp_jax.training.loop.optimizer import make_optimizer, without_frozen_gradients
from afp_jax.training.mesh import replicated, split
from afp_jax.training.setup.custom import NO_CUSTOM, Custom


class State(NamedTuple):
    """All that a checkpoint holds. Batches and random draws follow from the seed and `step`."""

    step: Array
    params: Params
    optimizer_state: optax.OptState


def initial_state(config: ConfigDict, method: Method, mesh: Mesh, custom: Custom = NO_CUSTOM) -> State:
    """Draws the first weights from the config's seed, on every device alike."""
    optimizer = make_optimizer(config, custom.optimizer) if custom.objective(method) else None

    @functools.partial(jax.jit, out_shardings=replicated(mesh))
    @full_precision
    def init() -> State:
        params = method.init(jax.random.key(config.seed), **config.get("init", {}))
        return State(jnp.zeros((), jnp.int32), params, optimizer.init(params) if optimizer else ())

    return init()


def make_step(
    config: ConfigDict, method: Method, batcher: Batcher, mesh: Mesh, custom: Custom = NO_CUSTOM
) -> jax.stages.Wrapped:
    """Compiles the step. It maps a state, a batch and requests to stop to the next state, metrics and a decision."""
    objective, optimizer = custom.objective(method), make_optimizer(config, custom.optimizer)

    def update(state: State, sources: Sources) -> tuple[State, Metrics]:
        pairs_key, loss_key = jax.random.split(jax.random.fold_in(jax.random.key(config.seed), state.step))
        references, clips = batcher.pairs(pairs_key, sources)
        if objective is None:
            assert isinstance(method, SelfTrained)
            params, metrics = method.update(state.params, references)
            return State(state.step + 1, params, state.optimizer_state), metrics

        def loss_of(params: Params) -> tuple[Array, Metrics]:
            params = without_frozen_gradients(params, config.optimizer.frozen)
            return objective(params, loss_key, references, clips, config)

        (loss, parts), gradients = jax.value_and_grad(loss_of, has_aux=True)(state.params)
        updates, optimizer_state = optimizer.update(gradients, state.optimizer_state, state.params, value=loss)
        params = optax.apply_updates(state.params, updates)  # type: ignore[assignment]
        metrics = {"loss": loss, **parts, "gradient_norm": optax.tree.norm(gradients)}
        return State(state.step + 1, params, optimizer_state), metrics

    @full_precision
    def step(state: State, sources: Sources, stop: Bool[Array, " devices"]) -> tuple[State, Metrics, Bool[Array, ""]]:
        with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
            return *update(state, sources), stop.any()

    return jax.jit(
        step,
        in_shardings=(replicated(mesh), split(mesh), split(mesh)),
        out_shardings=replicated(mesh),
        donate_argnums=0,
        compiler_options=deadlock.compiler_options(),
    )
