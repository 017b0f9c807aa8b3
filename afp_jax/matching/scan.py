"""Lays a query at every place of a catalogue, for one that is too faint for a lookup to find."""

import functools
import threading
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import largest
from afp_jax.matching.candidates import Proposals
from afp_jax.matching.cohort import Cohort
from afp_jax.matching.scores import VectorScorer, slide
from afp_jax.store.catalogue import Catalogue

if TYPE_CHECKING:
    from afp_jax.lookup.sketch import Sketch


class Scan:
    """Takes the rows as one long track. A start belongs to the track that the query's middle lies in.

    A catalogue of more than `exact_rows` is scanned in its sketch, and only the best places are read.
    """

    def __init__(self, catalogue: Catalogue, exact_rows: int) -> None:
        self._catalogue, self._exact_rows = catalogue, exact_rows
        self._building = threading.Lock()
        self._sketch: Sketch | None = None

    def __call__(self, scorer: VectorScorer, cohort: Cohort, count: int) -> Proposals:
        catalogue, step = self._catalogue, self._catalogue.layout.step
        middle = int(scorer.hops[len(scorer.hops) // 2])
        hops, template = scorer.hops - middle, scorer.template
        is_dense = step > 1 or bool(np.any(hops % 2))
        if len(catalogue) > self._exact_rows:
            places = self._in_sketch(template, hops, cohort, is_dense, count)
        elif is_dense:
            totals = slide(template, hops, catalogue.blocks(), len(catalogue), step)[hops[-1] :]
            best = largest(totals[: step * len(catalogue)], count)
            return Proposals(catalogue.places_of(best // step) + best % step - middle, totals[best], len(catalogue))
        else:  # A query with a vector at every second hop is laid at pairs of rows first, which halves the work.
            blocks, size = (block.astype(np.float32) for block in self._pairs), (len(catalogue) + 1) // 2
            pairs = largest(slide(template, hops // 2, blocks, size)[hops[-1] // 2 :][:size], count // 2)
            places = (catalogue.places_of(2 * pairs)[:, None] + np.arange(2)).ravel()
        batches = np.array_split(places, 1 + len(places) * len(hops) // 2048)
        exact = [np.tensordot(catalogue.vectors_at(batch[:, None] + hops), template) for batch in batches]
        return Proposals(places - middle, np.concatenate(exact), len(catalogue))

    def _in_sketch(
        self, template: Float[np.ndarray, "segments dim"], hops: np.ndarray, cohort: Cohort, is_dense: bool, count: int
    ) -> Int[np.ndarray, " places"]:
        """A cell of the sketch spans two hops, and the query's hop 0 may lie on either."""
        from afp_jax.lookup.sketch import Sketch  # Listing and checking do not need JAX.

        catalogue, step, places = self._catalogue, self._catalogue.layout.step, []
        with self._building:
            self._sketch = self._sketch or Sketch(catalogue, cohort.mean, 2 // step)
        template = template * np.sqrt(cohort.covariance.diagonal())  # A sign has lost the size of its element.
        for shifts in ([0], [1]) if is_dense else ([0, 1],):
            cells, has_row = (hops + shifts[0]) // 2, (hops + shifts[0]) % step == 0
            folded = np.zeros((np.ptp(cells) + 1, catalogue.dim), np.float32)
            np.add.at(folded, cells[has_row] - cells[0], template[has_row])
            found = self._sketch(folded, -cells[0], count)
            places.append((catalogue.places_of(found * (2 // step))[:, None] + shifts).ravel())
        return np.concatenate(places)

    @functools.cached_property
    def _pairs(self) -> list[Int[np.ndarray, "block dim"]]:
        """The mean vector of each two rows, in bytes that span four deviations of a unit vector's element."""
        pairs, unit = [], 127 / 2 / 4 * self._catalogue.dim**0.5
        for block in self._catalogue.blocks():
            sums = block[::2]
            sums[: len(block) // 2] += block[1::2]
            pairs.append(np.rint(sums * unit).clip(-127, 127).astype(np.int8))
        return pairs
