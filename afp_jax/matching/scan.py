"""Lays a query at every place of a catalogue, for one that is too faint for a lookup to find."""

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

# The finalists of a sketch take this many rows to read, or this share of a large catalogue. More find few more queries.
FINAL_ROWS, FINAL_SHARE = 16_000, 1 / 128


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
        if len(catalogue) <= self._exact_rows:
            totals = slide(template, hops, catalogue.blocks(), len(catalogue), step)[hops[-1] :]
            best = largest(totals[: step * len(catalogue)], count)
            return Proposals(catalogue.places_of(best // step) + best % step - middle, totals[best], len(catalogue))
        finalists = max(FINAL_ROWS, FINAL_SHARE * len(catalogue)) / len(hops) / 2
        places = self._in_sketch(template, hops, cohort, int(np.clip(finalists, count / 8, 5 * count)))
        batches = np.array_split(places, 1 + len(places) * len(hops) // 2048)
        exact = [np.tensordot(catalogue.vectors_at(batch[:, None] + hops), template) for batch in batches]
        return Proposals(places - middle, np.concatenate(exact), len(catalogue))

    def _in_sketch(
        self, template: Float[np.ndarray, "segments dim"], hops: np.ndarray, cohort: Cohort, count: int
    ) -> Int[np.ndarray, " places"]:
        """A cell of the sketch spans two hops, and the query's hop 0 may lie on either."""
        from afp_jax.lookup.sketch import Sketch  # Listing and checking do not need JAX.

        catalogue, step, places = self._catalogue, self._catalogue.layout.step, []
        with self._building:
            self._sketch = self._sketch or Sketch(catalogue, cohort.mean, cohort.covariance, 2 // step)
        is_dense = step > 1 or bool(np.any(hops % 2))
        for shifts in ([0], [1]) if is_dense else ([0, 1],):
            cells, has_row = (hops + shifts[0]) // 2, (hops + shifts[0]) % step == 0
            folded = np.zeros((np.ptp(cells) + 1, catalogue.dim), np.float32)
            np.add.at(folded, cells[has_row] - cells[0], template[has_row])
            found = self._sketch(folded, -cells[0], count)
            places.append((catalogue.places_of(found * (2 // step))[:, None] + shifts).ravel())
        return np.concatenate(places)
