"""Pure Flax modules and JAX functions to build on. The names in `__all__` are public."""

from afp_jax.models.assignment import balanced_assignment, sample_codes, transport_plan
from afp_jax.models.losses import clustering_loss, contrastive_loss
from afp_jax.models.patch_transformer import PatchTransformer, Quantizer

__all__ = [
    "PatchTransformer",
    "Quantizer",
    "balanced_assignment",
    "clustering_loss",
    "contrastive_loss",
    "sample_codes",
    "transport_plan",
]
