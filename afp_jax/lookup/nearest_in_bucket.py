"""The lookup of Panyapanuwat and others (their Eq. 18): each of a clip's landmarks finds one stored landmark."""

import numpy as np
from jaxtyping import Int

from afp_jax.lookup.postings import Postings


class NearestInBucket:
    """Files landmarks under their learned addresses, and finds the nearest of those that share an address.

    Args:
      stored: The landmark of each row.
      addresses: The address of every landmark that there can be.
      fields: The frequency, the step and the gap of every landmark that there can be.
    """

    def __init__(
        self,
        stored: Int[np.ndarray, " rows"],
        addresses: Int[np.ndarray, " landmarks"],
        fields: Int[np.ndarray, "landmarks 3"],
    ) -> None:
        self._stored, self._addresses, self._fields = stored, np.asarray(addresses), np.asarray(fields, np.int32)
        self._buckets = Postings(self._addresses.take(stored, mode="clip"))

    def __call__(
        self, landmarks: Int[np.ndarray, " keys"]
    ) -> tuple[Int[np.ndarray, " hits"], Int[np.ndarray, " hits"]]:
        """Gives the position of each landmark whose bucket is not empty, and the first of its nearest rows."""
        positions, rows = self._buckets(self._addresses[landmarks])
        differences = self._fields.take(self._stored[rows], axis=0, mode="clip") - self._fields[landmarks[positions]]
        order = np.lexsort((np.vecdot(differences, differences), positions))
        nearest = order[np.diff(positions[order], prepend=-1) > 0]
        return positions[nearest], rows[nearest]
