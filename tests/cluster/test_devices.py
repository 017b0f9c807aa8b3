"""Checks that run inside one process with four simulated devices. This file is also that process's script."""

import json

import numpy as np
import pytest

from afp_jax.audio.simulation import tunes
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.sharded import ShardedVectors
from afp_jax.lookup.sketch import CHUNK_CELLS
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.fingerprints import Purpose
from afp_jax.methods.saved import SavedModel
from tests.catalogues import catalogue, fingerprints
from tests.cluster.processes import python
from tests.cluster.steps import steps
from tests.lookup.test_sketch import Rows, sketch_of
from tests.sounds import unit_vectors

pytestmark = pytest.mark.slow
VECTORS = unit_vectors(np.random.default_rng(0), 1001, 64)
TRAINED = ["nafp", "lstm-autoencoder", "ush", "dictionary"]  # The balanced hash has whole runs of its own.


def fingerprint(method):
    """Five whole blocks and a part of one, so that the last batch of four is short."""
    model = load(SavedModel.find(method), method)
    seconds = 5.5 * model.block_sizes[-1] * model.hop_seconds
    sound = np.resize(tunes.tune(1, 21, model.rate), round(seconds * model.rate))
    columns = [*model(sound), *model(sound[: 3 * model.rate], purpose=Purpose.CLIP)]
    return [len(columns[0]), *(column.tobytes().hex() for column in columns)]


def two_steps(method, devices):
    return [float(value) for _, metrics in steps(method, devices, 2) for value in metrics.values()]


def scanned():
    """Gives the devices that hold a sketch of five chunks, and where it finds a template from each chunk."""
    sketch = sketch_of(rows := Rows(4 * CHUNK_CELLS + 500, 32), cell_rows=1)
    templates = (rows.vectors[first : first + 20] for first in range(0, len(rows), CHUNK_CELLS))
    return [chunk.device.id for chunk in sketch._chunks], [int(sketch(one, anchor=0, count=1)[0]) for one in templates]


def measure():
    stored = catalogue([fingerprints(VECTORS)])
    return {
        "fingerprints": {method: fingerprint(method) for method in ("balanced-hash", "landmarks")},
        "steps": {method: [two_steps(method, devices) for devices in (1, 4)] for method in TRAINED},
        "shares": [shard.data.shape for shard in ShardedVectors(stored).vectors.addressable_shards],
        "scanned": scanned(),
        "nearest": Exact(stored)(VECTORS[-40:], None, 3).rows.tolist(),
    }


@pytest.fixture(scope="module")
def on_four():
    return json.loads(python(4, __file__).stdout)


@pytest.mark.parametrize("method", ["balanced-hash", "landmarks"])
def test_fingerprints_are_the_same_to_the_bit_on_four_devices(on_four, method):
    same = [ours == theirs for ours, theirs in zip(fingerprint(method), on_four["fingerprints"][method], strict=True)]
    assert all(same), same


@pytest.mark.parametrize("method", TRAINED)
def test_a_step_spans_the_global_batch(on_four, method):
    one, four = on_four["steps"][method]
    assert four == pytest.approx(one, rel=2e-3)


def test_the_exact_lookup_is_shared_out_and_gives_the_true_nearest(on_four):
    assert on_four["shares"] == [[251, 64]] * 4
    expected = np.argsort(-VECTORS[-40:] @ VECTORS.T)[:, :3]
    np.testing.assert_array_equal(np.sort(np.reshape(on_four["nearest"], (40, 3))), np.sort(expected))


def test_a_sketch_is_dealt_out_to_the_devices_and_scanned_on_each(on_four):
    assert on_four["scanned"] == [[0, 1, 2, 3, 0], [number * CHUNK_CELLS for number in range(5)]]


if __name__ == "__main__":
    print(json.dumps(measure()))
