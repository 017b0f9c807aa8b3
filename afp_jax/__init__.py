"""Audio fingerprinting in JAX.

The `__all__` of this module, and of `afp_jax.audio`, `afp_jax.evaluation`, `afp_jax.methods` and `afp_jax.models`, is
public. All else is internal.
"""

from typing import TYPE_CHECKING

from afp_jax import lazy
from afp_jax.errors import AfpError, AudioError, ModelError, StoreError, TrainingError
from afp_jax.index import Index
from afp_jax.index.comparing import compare
from afp_jax.methods.registry import register_method
from afp_jax.results import (
    Candidate,
    Copy,
    Damage,
    Duplicate,
    Gap,
    Info,
    Outcome,
    Overlap,
    Play,
    Result,
    TimedFingerprints,
)
from afp_jax.store.files.records import Track

if TYPE_CHECKING:
    from afp_jax.loading.model import Model, load_model
    from afp_jax.training.api import TrainResult, calibrate, load_config, train

__all__ = [
    "AfpError",
    "AudioError",
    "Candidate",
    "Copy",
    "Damage",
    "Duplicate",
    "Gap",
    "Index",
    "Info",
    "Model",
    "ModelError",
    "Outcome",
    "Overlap",
    "Play",
    "Result",
    "StoreError",
    "TimedFingerprints",
    "Track",
    "TrainResult",
    "TrainingError",
    "calibrate",
    "compare",
    "load_config",
    "load_model",
    "register_method",
    "train",
]

__getattr__, __dir__ = lazy.exports(
    __name__, {"loading.model": "Model load_model", "training.api": "TrainResult calibrate load_config train"}
)
