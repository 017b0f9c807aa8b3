"""Fingerprinting methods: the shipped ones, the protocols that they follow, and short ways to make another.

The names in `__all__` are public.
"""

from typing import TYPE_CHECKING

from afp_jax import lazy

if TYPE_CHECKING:
    from afp_jax.methods.balanced_hash import BalancedHash
    from afp_jax.methods.base import Embedding, GradientTrained, KeyMethod, KeySlots, Method, SelfTrained, VectorMethod
    from afp_jax.methods.custom_encoder import from_encoder
    from afp_jax.methods.dictionary import Dictionary
    from afp_jax.methods.host_function import from_function
    from afp_jax.methods.landmarks import Landmarks
    from afp_jax.methods.lstm_autoencoder import LstmAutoencoder
    from afp_jax.methods.nafp import Nafp
    from afp_jax.methods.recipe import base_config
    from afp_jax.methods.ush import Ush

__all__ = [
    "BalancedHash",
    "Dictionary",
    "Embedding",
    "GradientTrained",
    "KeyMethod",
    "KeySlots",
    "Landmarks",
    "LstmAutoencoder",
    "Method",
    "Nafp",
    "SelfTrained",
    "Ush",
    "VectorMethod",
    "base_config",
    "from_encoder",
    "from_function",
]

__getattr__, __dir__ = lazy.exports(
    __name__,
    {
        "balanced_hash": "BalancedHash",
        "base": "Embedding GradientTrained KeyMethod KeySlots Method SelfTrained VectorMethod",
        "custom_encoder": "from_encoder",
        "dictionary": "Dictionary",
        "host_function": "from_function",
        "landmarks": "Landmarks",
        "lstm_autoencoder": "LstmAutoencoder",
        "nafp": "Nafp",
        "recipe": "base_config",
        "ush": "Ush",
    },
)
