"""The optax chain of a run: accumulation, frozen parts, clipping, and then the optimiser with its schedule."""

import fnmatch

import jax
import jax.numpy as jnp
import optax
from flax import traverse_util
from ml_collections import ConfigDict

from afp_jax.errors import TrainingError
from afp_jax.methods.base import Params


def make_schedule(config: ConfigDict) -> optax.Schedule:
    """Gives the learning rate of each update. It warms up, holds, and decays to just above zero at the last."""
    settings = config.optimizer
    updates, peak = config.steps // settings.accumulate, settings.learning_rate
    warmup, decay = round(settings.warmup_share * updates), round(settings.decay_share * updates) + 1
    rising = optax.linear_schedule(peak / (warmup + 1), peak, warmup)
    shapes = {"linear": optax.linear_schedule(peak, 0, decay), "cosine": optax.cosine_decay_schedule(peak, decay)}
    falling = optax.join_schedules([optax.constant_schedule(peak), shapes[settings.schedule]], [updates - decay])
    return lambda update: jnp.minimum(rising(update), falling(update))


def make_optimizer(
    config: ConfigDict, core: optax.GradientTransformation | None = None
) -> optax.GradientTransformationExtraArgs:
    """Wraps `core`, or else the config's own optimiser.

    A wrapper that is turned off is left out, so that the state has the form that earlier checkpoints hold.
    """
    settings = config.optimizer
    optimizer = _named(config) if core is None else core
    if settings.clip_norm:
        optimizer = optax.chain(optax.clip_by_global_norm(settings.clip_norm), optimizer)
    if settings.frozen:
        parts = {False: optimizer, True: optax.set_to_zero()}
        optimizer = optax.partition(parts, lambda params: frozen_mask(params, settings.frozen))
    if settings.accumulate > 1:
        optimizer = optax.MultiSteps(optimizer, settings.accumulate).gradient_transformation()
    return optax.with_extra_args_support(optimizer)


def frozen_mask(params: Params, frozen: str) -> Params:
    """Marks the weights that lie at or under any of these paths, which are separated by commas and may hold `*`.

    >>> frozen_mask({"encoder": {"layer_0": {"bias": 0}, "norm": 0}}, "encoder/layer_*")
    {'encoder': {'layer_0': {'bias': True}, 'norm': False}}
    """
    paths, marked = list(traverse_util.flatten_dict(params, sep="/")), set()
    for pattern in filter(None, (part.strip().strip("/") for part in frozen.split(","))):
        if not (found := fnmatch.filter(paths, pattern) + fnmatch.filter(paths, f"{pattern}/*")):
            parts = ", ".join(dict.fromkeys("/".join(path.split("/")[:2]) for path in paths))
            raise TrainingError(f"config.optimizer.frozen: {pattern!r} matches no weights; the parts are {parts}")
        marked.update(found)
    if paths and len(marked) == len(paths):
        raise TrainingError(f"config.optimizer.frozen: {frozen!r} leaves no weights to train")
    return jax.tree.map_with_path(
        lambda path, _: jax.tree_util.keystr(path, simple=True, separator="/") in marked, params
    )


def without_frozen_gradients(params: Params, frozen: str) -> Params:
    """Stops the gradient at the frozen weights, so that it is neither computed nor counted in the norm."""
    mask = frozen_mask(params, frozen)
    return jax.tree.map(lambda one, is_frozen: jax.lax.stop_gradient(one) if is_frozen else one, params, mask)


def _named(config: ConfigDict) -> optax.GradientTransformation:
    settings, schedule = config.optimizer, make_schedule(config)
    if settings.name == "adamw":
        return optax.adamw(schedule, weight_decay=settings.weight_decay)
    if settings.name == "adagrad":
        return optax.adagrad(schedule)
    if settings.name == "muon":
        return optax.contrib.muon(schedule, weight_decay=settings.weight_decay, consistent_rms=0.2, beta=0.9)
    raise TrainingError(f"config.optimizer.name is {settings.name!r}, but must be adamw, adagrad or muon")
