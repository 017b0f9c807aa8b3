"""Builds the method of a run and traces it, so that a mistake is named before any audio is read."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from afp_jax.errors import AfpError, TrainingError
from afp_jax.machine import hardware
from afp_jax.methods import contract, registry
from afp_jax.methods.base import Method, SelfTrained, is_trained
from afp_jax.methods.host_function import HostMethod
from afp_jax.methods.recipe import stored_settings
from afp_jax.training.data.batches import Batcher
from afp_jax.training.loop.optimizer import frozen_mask, make_optimizer
from afp_jax.training.setup.custom import NO_CUSTOM, Custom


def build(config: ConfigDict, custom: Custom = NO_CUSTOM) -> tuple[Method, Batcher]:
    """Traces the model, its loss and its optimiser, so that a bad config fails before the audio is read."""
    hardware.start()
    if config.method not in registry.SHIPPED_METHODS:
        with contract.blaming(config.method, config.method):
            _hold_to_protocol(config)
    try:
        method = registry.method_class(config.method).from_settings(config.model.to_dict())
        custom.check(config.method, method)
        batcher, optimizer = Batcher.from_config(config, method), make_optimizer(config, custom.optimizer)
        if not ((objective := custom.objective(method)) or is_trained(method)):
            return method, batcher
        key, samples = jax.random.key(0), jnp.zeros((2, batcher.kept))
        params = jax.eval_shape(functools.partial(method.init, **config.get("init", {})), key)
        if objective:
            frozen_mask(params, config.optimizer.frozen)
            jax.eval_shape(optimizer.init, params)
            outputs = jax.eval_shape(functools.partial(objective, config=config), params, key, samples, samples)  # type: ignore[call-arg]
        else:
            assert isinstance(method, SelfTrained)
            metrics = jax.eval_shape(method.update, params, samples)[1]
            outputs = metrics["loss"], metrics
    except AfpError:
        raise
    except Exception as error:  # Tracing reports a bad size through any of JAX's, Flax's and NumPy's errors.
        hardware.raise_if_machine_fault(error)
        hardware.require_working_flax()
        cause = " ".join(repr(error).split())
        raise TrainingError(f"the config does not describe a model and its loss: {cause}") from error
    _check_loss(outputs)
    if not config.steps:
        raise TrainingError("config.steps must be 1 or more")
    return method, batcher


def _hold_to_protocol(config: ConfigDict) -> None:
    """Tries a user's method with its first weights, and with its settings as a model stores them."""
    method = contract.instantiate(config.method, stored_settings(config.method, config.model.to_dict()))
    if not isinstance(method, HostMethod):
        params = jax.jit(functools.partial(method.init, **config.get("init", {})))(jax.random.key(config.seed))
        contract.check_params(params)
        contract.check_outputs(method, params, run=True)


def _check_loss(outputs: Any) -> None:
    is_pair = isinstance(outputs, tuple) and len(outputs) == 2 and isinstance(outputs[1], dict)
    if not (is_pair and all(getattr(one, "shape", None) == () for one in [outputs[0], *outputs[1].values()])):
        shapes = jax.tree.map(lambda one: one.shape, outputs)
        raise TrainingError(f"the loss must give a scalar, with a dict of scalars to log, and gave the shapes {shapes}")
