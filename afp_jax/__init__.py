"""Audio fingerprinting in JAX. The names here and in `afp_jax.models` are public; all else is internal."""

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
