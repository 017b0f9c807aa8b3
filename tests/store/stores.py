"""Indexes of made-up fingerprints, for tests of storage that need no model."""

import zlib

import numpy as np

from afp_jax.methods.fingerprints import Vectors
from afp_jax.methods.saved import SavedModel
from afp_jax.store.folder import Folder
from afp_jax.store.layout import Layout
from afp_jax.store.records import Entry, Origin, Track
from afp_jax.store.snapshot import Snapshot
from tests.sounds import unit_vectors

LAYOUT = Layout("int8", dim=8, bits=16)
MODEL = SavedModel("balanced-hash", {}, {}, b"weights")


def create(path):
    return Folder.create(path, MODEL, LAYOUT)


def entry(name, size):
    """The same name and size always give the same fingerprints."""
    rng = np.random.default_rng([zlib.crc32(ascii(name).encode()), size])
    rows = LAYOUT.encode([Vectors(3 * np.arange(size), unit_vectors(rng, size, 8), unit_vectors(rng, size, 16))])
    return Entry(Track(name, size / 10), Origin("", f"digest of {size}"), rows)


def contents(path):
    """The size of each track, after checking that a search would read the fingerprints of `entry`."""
    catalogue = Snapshot.take(Folder(path)).catalogue()
    sizes = {track.track: round(track.seconds * 10) for track in catalogue.tracks}
    if sizes:
        expected = [entry(name, size).rows for name, size in sizes.items()]
        vectors = LAYOUT.decode(np.concatenate([rows.vectors for rows in expected]))
        np.testing.assert_array_equal(catalogue.vectors(np.arange(len(catalogue))), vectors)
        np.testing.assert_array_equal(catalogue.codes, np.concatenate([rows.codes for rows in expected]))
    return sizes


def shard_bytes(path):
    return sum(file.stat().st_size for file in path.glob("shards/*"))


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}
