"""Catalogues of made-up fingerprints, for tests that need no model."""

import types

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.search import search
from afp_jax.matching.searcher import Searcher
from afp_jax.matching.settings import Settings
from afp_jax.methods.fingerprints import Scale, Vectors
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.records import Track

LAYOUT = Layout("float32", dim=64, bits=16)
SCALE = Scale(baseline=0.2, same_audio=0.7, segment_hops=10)
BY_LEAD = Calibration({"bias": -6.0, "lead": 16.0})


def fingerprints(vectors, hops=None):
    """Normalised, with the first 16 elements as the relaxed code."""
    vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
    return Vectors(np.arange(len(vectors)) if hops is None else hops, vectors, vectors[:, :16])


def catalogue(tracks, layout=LAYOUT, identity=None):
    parts = [layout.encode([track]) for track in tracks]
    named = [
        (Track(str(number), track.hops.max(initial=0) / 10 + 1), parts[number].size)
        for number, track in enumerate(tracks)
    ]
    return Catalogue(layout, named, parts, identity)


def searcher(stored, calibration=BY_LEAD, **settings):
    """As if for a model with a hop of 100 ms."""
    model = types.SimpleNamespace(hop_seconds=0.1, reach_seconds=1, rate=1, scale=SCALE if stored.dim else None)
    return Searcher(stored, model, calibration, settings=Settings(**settings))


def candidates(searching, clip, top=4, lookup=None, aligner=None):
    query = Query(searching.fingerprinter, 0, clip.hops.max(initial=0) / 10 + 1, {Warp(): clip})
    return search(searching, query, 0.9, False, Request(lookup, aligner, top)).candidates


def place(candidate):
    """The track's number, and the nearest hop."""
    return int(candidate.track), round(10 * candidate.offset)
