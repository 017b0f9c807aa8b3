"""Finds the model that a name stands for. It imports JAX only for a model that has to be assembled."""

import os
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from afp_jax.errors import ModelError
from afp_jax.loading import card, checkpoints, hub
from afp_jax.machine import hardware
from afp_jax.methods import registry
from afp_jax.methods.saved import RETIRED, SHIPPED, SavedModel, folder_of

if TYPE_CHECKING:
    from afp_jax.loading.model import Model

ModelLike: TypeAlias = "str | os.PathLike[str] | Model"


class Stored(NamedTuple):
    """A model's files, and its card if it came with one."""

    saved: SavedModel
    card: str = ""


def find(model: ModelLike) -> Stored:
    """Reads a method's shipped weights, a run, an index, a model's folder, a checkpoint or a repository of the hub.

    A folder comes before a user's method of the same name, since a run is often named after its method.
    """
    if hasattr(model, "_stored"):
        return model._stored()
    if not isinstance(model := getattr(model, "path", model), str | os.PathLike):  # An `Index` has a path.
        raise ModelError(f"a model is a name, a path, a Model or an Index, and this is of type {type(model).__name__}")
    if folder := folder_of(hub.download(model) if hub.is_repository(model) else model):
        saved = SavedModel.read(folder)
        return Stored(saved, card.read(folder) or _shipped_card(saved))
    if checkpoints.is_checkpoint(model):
        return Stored(checkpoints.read(model))
    if latest := checkpoints.latest(model):
        raise ModelError(f"{model}: the run has not finished; name one of its checkpoints, such as {latest}")
    if registry.is_method(model):
        return Stored(_untrained(str(model)))
    raise ModelError(
        f"{model}: neither a method ({', '.join(registry.names())}) nor the folder of a run, a checkpoint, an index or "
        "a model"
    )


def is_named(name: str, method: str, digest: str) -> bool:
    """Whether `name` stands for the model of this digest. A method stands for all the weights that it has given."""
    if name == method and name not in registry.SHIPPED_METHODS and not folder_of(name):
        return True
    return RETIRED.get(digest) == name or find(name).saved.digest == digest


def _shipped_card(saved: SavedModel) -> str:
    """An index keeps no card. If its model is a shipped one, the credits are in the package."""
    is_shipped = saved.method in registry.SHIPPED_METHODS and saved == SavedModel.find(saved.method)
    return card.read(SHIPPED / saved.method) if is_shipped else ""


def _untrained(name: str) -> SavedModel:
    """Makes the model of a user's method that needs no training."""
    import jax

    from afp_jax.methods import base, contract, fingerprinter, recipe

    if base.is_trained(registry.method_class(name)):
        raise ModelError(f"{name}: has no weights yet; train it with `afp train --config={name}`, and name that run")
    hardware.take_memory_as_needed()
    hardware.start()
    with contract.blaming(name, name):
        config = registry.default_config(name)
        settings = recipe.stored_settings(name, config.model.to_dict())
        params = contract.instantiate(name, settings).init(jax.random.key(config.seed), **config.get("init", {}))
        contract.check_params(params)
    return SavedModel(name, settings, {}, fingerprinter.serialize(params))
