"""Catalogues of made-up fingerprints, for tests that need no model."""

import types

import numpy as np

from afp_jax.matching.findings import Searcher
from afp_jax.methods.fingerprints import Scale, Vectors
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.layout import Layout
from afp_jax.store.records import Track

LAYOUT = Layout("float32", dim=64, bits=16)
SCALE = Scale(baseline=0.2, same_audio=0.7, segment_hops=10)


def fingerprints(vectors, hops=None):
    """Normalised, with the first 16 elements as the relaxed code."""
    vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
    return Vectors(np.arange(len(vectors)) if hops is None else hops, vectors, vectors[:, :16])


def catalogue(tracks, layout=LAYOUT, identity=None):
    parts = [layout.encode([track]) for track in tracks]
    return Catalogue(layout, [(Track(str(number), 0), part.size) for number, part in enumerate(parts)], parts, identity)


def searcher(stored, calibration):
    """As if for a model with a hop of 100 ms."""
    return Searcher(stored, types.SimpleNamespace(hop_seconds=0.1, scale=SCALE if stored.dim else None), calibration)
