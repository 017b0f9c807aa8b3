"""What unrelated audio looks like in one catalogue of vectors, from a sample of its references."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from afp_jax.methods.fingerprints import Scale
from afp_jax.store.catalogue import Catalogue

SAMPLED_ROWS = 2048  # More would measure a catalogue better, and delay the first answer.


@dataclasses.dataclass(frozen=True, eq=False)
class Cohort:
    """Sums over the sampled vectors. Those of a catalogue's parts add up to a cohort of the whole."""

    count: int
    sums: Float[np.ndarray, " dim"]
    products: Float[np.ndarray, "dim dim"]

    @classmethod
    def of(cls, catalogue: Catalogue) -> Self:
        vectors = catalogue.vectors_at(_sample(catalogue, SAMPLED_ROWS))
        return cls(len(vectors), vectors.sum(axis=0), vectors.T @ vectors)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        sums, products = (np.sum([getattr(part, name) for part in parts], axis=0) for name in ("sums", "products"))
        return cls(sum(part.count for part in parts), sums, products)

    @functools.cached_property
    def mean(self) -> Float[np.ndarray, " dim"]:
        """It is drawn toward zero, since the mean of a few rows is mostly their own sound."""
        prior_rows = 20
        return self.sums / np.float32(self.count + prior_rows)

    @functools.cached_property
    def covariance(self) -> Float[np.ndarray, "dim dim"]:
        """A small sample is filled up with rows from a sphere, or a short track would be its own cohort."""
        dim, scatter = len(self.sums), self.products - np.outer(self.sums, self.mean)
        more, variance = dim + max(0, SAMPLED_ROWS - self.count), scatter.trace() / max(1, self.count) / dim + 1e-9
        return ((scatter + more * variance * np.eye(dim)) / (self.count + more)).astype(np.float32)

    @functools.cached_property
    def metric(self) -> Float[np.ndarray, "dim dim"]:
        """It weighs down the directions in which all audio varies most."""
        dim = len(self.sums)
        return np.linalg.inv(self.covariance * (dim / self.covariance.trace()) + np.eye(dim, dtype=np.float32))


def scale_in(catalogue: Catalogue, scale: Scale) -> Scale:
    """Adapts a model's scale to a catalogue. A baseline that the method does not declare is measured."""
    if not scale.is_declared and len(catalogue):
        places = _sample(catalogue, SAMPLED_ROWS // 8)
        vectors = catalogue.vectors_at(places)
        cosines = (vectors @ vectors.T)[places[:, None] - places >= scale.segment_hops]
        baseline = float(np.clip(np.quantile(cosines, 0.95) if len(cosines) else 0, scale.baseline, 0.98))
        room = (1 - baseline) / (1 - scale.baseline)
        scale = scale._replace(baseline=baseline, same_audio=1 - room * (1 - scale.same_audio))
    if catalogue.layout.bundle in ("hrr", "sum"):  # A block's other segments can add this much to a similarity.
        crosstalk = 2 * ((catalogue.layout.block - 1) / catalogue.dim) ** 0.5
        scale = scale._replace(trusted=max(scale.trusted, scale.same_audio + crosstalk))
    if catalogue.layout.storage == "tiny":
        kept = 0.45  # Two copies may have kept different segments, and are then only this much as alike.
        return scale._replace(same_audio=scale.baseline + kept * (scale.same_audio - scale.baseline))
    return scale


def _sample(catalogue: Catalogue, count: int) -> np.ndarray:
    return catalogue.places_of(np.unique(np.linspace(0, len(catalogue) - 1, count).astype(int)))
