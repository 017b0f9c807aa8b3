"""Indexes of made-up fingerprints, for tests of storage that need no model."""

import os
import zlib

import numpy as np
import pytest

from afp_jax.methods.fingerprints import Keys, Vectors
from afp_jax.methods.saved import SavedModel
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.records import Entry, Origin, Track
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from tests.sounds import unit_vectors

LAYOUT = Layout("int8", dim=8, bits=16)
KEY_LAYOUT = Layout("keys", dim=0, bits=20)
MODEL = SavedModel("balanced-hash", {}, {}, b"weights")
posix_only = pytest.mark.skipif(
    os.name == "nt", reason="Windows has other rights and limits, and changes no mapped file"
)


def create(path, layout=LAYOUT):
    return Folder.create(path, MODEL, layout)


def entry(name, size, layout=LAYOUT):
    """The same name and size always give the same fingerprints."""
    rng, hops = np.random.default_rng([zlib.crc32(ascii(name).encode()), size]), 3 * np.arange(size)
    vectors = Vectors(hops, unit_vectors(rng, size, 8), unit_vectors(rng, size, 16))
    rows = layout.encode([vectors if layout.dim else Keys(hops, rng.integers(1 << layout.bits, size=size))])
    return Entry(Track(name, size / 10), Origin("", f"digest of {size}"), rows)


def contents(path):
    """The size of each track, after checking that a search would read the fingerprints of `entry`."""
    catalogue = Snapshot.take(Folder(path)).catalogue()
    sizes = {track.track: round(track.seconds * 10) for track in catalogue.tracks}
    if sizes:
        expected = [entry(name, size, catalogue.layout).rows for name, size in sizes.items()]
        if catalogue.dim:
            vectors = catalogue.layout.decode(np.concatenate([rows.vectors for rows in expected]))
            np.testing.assert_array_equal(catalogue.vectors(np.arange(len(catalogue))), vectors)
        np.testing.assert_array_equal(catalogue.codes, np.concatenate([rows.codes for rows in expected]))
    return sizes


def shard_bytes(path):
    return sum(file.stat().st_size for file in path.glob("shards/*"))


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}
