"""Pure Flax modules and JAX functions to build on. The names in `__all__` are public."""

from afp_jax.models.assignment import balanced_assignment, sample_codes, transport_plan
from afp_jax.models.band_encoder import BandEncoder
from afp_jax.models.hashing_network import HashingNetwork, hashing_terms, update_codes
from afp_jax.models.hrr import Bundler, bind, bundle, bundled_contrastive_loss, unbind, unitary_positions
from afp_jax.models.losses import (
    clustering_loss,
    contrastive_loss,
    reconstruction_loss,
    redundancy_loss,
    symmetric_contrastive_loss,
    triplet_loss,
)
from afp_jax.models.parallel import per_example
from afp_jax.models.patch_transformer import PatchTransformer, Quantizer
from afp_jax.models.separable_cnn import SeparableCnn
from afp_jax.models.sequence_autoencoder import SequenceAutoencoder
from afp_jax.models.sparse_coding import SparseCode, ksvd_step, omp
from afp_jax.models.vectors import l2_normalize

__all__ = [
    "BandEncoder",
    "Bundler",
    "HashingNetwork",
    "PatchTransformer",
    "Quantizer",
    "SeparableCnn",
    "SequenceAutoencoder",
    "SparseCode",
    "balanced_assignment",
    "bind",
    "bundle",
    "bundled_contrastive_loss",
    "clustering_loss",
    "contrastive_loss",
    "hashing_terms",
    "ksvd_step",
    "l2_normalize",
    "omp",
    "per_example",
    "reconstruction_loss",
    "redundancy_loss",
    "sample_codes",
    "symmetric_contrastive_loss",
    "transport_plan",
    "triplet_loss",
    "unbind",
    "unitary_positions",
    "update_codes",
]
