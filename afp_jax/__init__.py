"""Audio fingerprinting in JAX.

The `__all__` of this module, and of `afp_jax.audio`, `afp_jax.evaluation` and `afp_jax.models`, is public. All else is
internal.
"""

from afp_jax.errors import AfpError, AudioError, ModelError, StoreError
from afp_jax.index import Index
from afp_jax.results import Candidate, Damage, Duplicate, Info, Outcome, Play, Result
from afp_jax.store.records import Track

__all__ = [
    "AfpError",
    "AudioError",
    "Candidate",
    "Damage",
    "Duplicate",
    "Index",
    "Info",
    "ModelError",
    "Outcome",
    "Play",
    "Result",
    "StoreError",
    "Track",
]
