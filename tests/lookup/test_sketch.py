"""The scan of a sketch, across its chunks and for vectors of any size."""

import numpy as np
import pytest

from afp_jax.lookup.sketch import CHUNK_CELLS, MAX_TEMPLATE_CELLS, Sketch

SEAM = CHUNK_CELLS - MAX_TEMPLATE_CELLS


class Rows:
    identity = None

    def __init__(self, count, dim):
        self.vectors = np.random.default_rng(dim).standard_normal((count, dim), np.float32)

    def __len__(self):
        return len(self.vectors)

    def blocks(self):
        return np.split(self.vectors, range(4096, len(self), 4096))


def sketch_of(rows, cell_rows):
    return Sketch(rows, rows.vectors.mean(axis=0), np.cov(rows.vectors.T), cell_rows)


@pytest.mark.parametrize("dim", [12, 40, 128])
def test_a_template_is_found_at_both_ends_and_on_either_side_of_a_seam(dim):
    rows = Rows(CHUNK_CELLS + 1000, dim)
    sketch = sketch_of(rows, cell_rows=1)
    for first in 0, SEAM - 10, SEAM - 1, SEAM, len(rows) - 20:
        assert sketch(rows.vectors[first : first + 20], anchor=7, count=1).tolist() == [first + 7]


def test_a_template_longer_than_the_overlap_of_chunks_is_found():
    rows = Rows(2001, 32)
    cells = rows.vectors[:-1].reshape(-1, 2, 32).sum(axis=1)
    assert sketch_of(rows, cell_rows=2)(cells[100:700], anchor=300, count=1).tolist() == [400]


def test_a_template_of_zeros_gives_only_cells_that_exist():
    cells = sketch_of(Rows(500, 32), cell_rows=1)(np.zeros((4, 32)), anchor=2, count=50)
    assert 0 <= cells.min() <= cells.max() < 500


def test_a_direction_that_drowns_the_others_does_not_decide_every_sign():
    rows = Rows(5000, 32)
    template = rows.vectors[1000:1020] - rows.vectors[1000:1020].mean(axis=1, keepdims=True)
    rows.vectors += 100 * np.random.default_rng(0).standard_normal((5000, 1), np.float32)
    assert sketch_of(rows, cell_rows=1)(template, anchor=0, count=1).tolist() == [1000]
