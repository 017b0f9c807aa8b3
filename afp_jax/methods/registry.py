"""The methods by name. Each is imported when asked for, since that imports JAX."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from afp_jax.methods.base import Method

DEFAULT_METHOD = "balanced-hash"
METHODS = {
    "balanced-hash": "afp_jax.methods.balanced_hash:BalancedHash",
    "nafp": "afp_jax.methods.nafp:Nafp",
    "lstm-autoencoder": "afp_jax.methods.lstm_autoencoder:LstmAutoencoder",
    "landmarks": "afp_jax.methods.landmarks:Landmarks",
    "ush": "afp_jax.methods.ush:Ush",
    "dictionary": "afp_jax.methods.dictionary:Dictionary",
}


def method_class(name: str) -> "type[Method]":
    module, attribute = METHODS[name].split(":")
    return getattr(importlib.import_module(module), attribute)
