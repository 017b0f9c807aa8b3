"""Catalogues of random vectors, for tests that need no model."""

import numpy as np

from afp_jax.methods.fingerprints import Fingerprints
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import Layout
from afp_jax.store.records import Track

LAYOUT = Layout("float32", dim=64, bits=16)


def fingerprints(vectors, hops=None):
    """Normalised, with the first 16 elements as the relaxed code."""
    vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
    return Fingerprints(np.arange(len(vectors)) if hops is None else hops, vectors, vectors[:, :16])


def catalogue(tracks):
    parts = [LAYOUT.encode(track) for track in tracks]
    return Catalogue(LAYOUT, [(Track(str(number), 0), part.size) for number, part in enumerate(parts)], parts)
