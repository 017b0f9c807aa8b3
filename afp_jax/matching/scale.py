"""How to read the cosines in one catalogue, given its model and its storage."""

import numpy as np

from afp_jax.methods.fingerprints import Scale
from afp_jax.store.catalogue import Catalogue

SAMPLED_ROWS = 256  # Their pairs measure the baseline. More would measure it better, and delay the first answer.
MAX_BASELINE = 0.98
# Two copies in tiny storage may have kept different segments. They are then only this much as alike as in any other.
TINY_LIKENESS = 0.45


def in_catalogue(scale: Scale, catalogue: Catalogue) -> Scale:
    """Adapts a model's scale to a catalogue."""
    if not scale.is_declared and len(catalogue):
        baseline = min(max(scale.baseline, _chance_level(catalogue, scale.segment_hops)), MAX_BASELINE)
        room = (1 - baseline) / (1 - scale.baseline)
        scale = scale._replace(baseline=baseline, same_audio=1 - room * (1 - scale.same_audio))
    if catalogue.layout.storage == "tiny":
        return scale._replace(same_audio=scale.baseline + TINY_LIKENESS * (scale.same_audio - scale.baseline))
    return scale


def _chance_level(catalogue: Catalogue, segment_hops: int) -> float:
    """Measures the cosine that 19 in 20 pairs of stored segments stay under, of those that share no audio."""
    rows = np.unique(np.linspace(0, len(catalogue) - 1, SAMPLED_ROWS).astype(int))
    vectors, places = catalogue.vectors(rows), catalogue.places_of(rows)
    cosines = (vectors @ vectors.T)[places[:, None] - places >= segment_hops]
    return float(np.quantile(cosines, 0.95)) if len(cosines) else 0.0
