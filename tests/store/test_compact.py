import numpy as np
import pytest

from afp_jax import Index
from afp_jax.errors import OptionError
from afp_jax.store import lattice
from afp_jax.store.layout import Layout
from tests.sounds import RATE, cut, in_noisy_room, tune, unit_vectors


def test_the_directions_are_the_roots_of_e8_and_the_half_axes_in_a_fixed_order():
    directions = lattice.directions()
    roots = directions[np.abs(directions).max(axis=1) < 1]
    assert (len(directions), len(roots)) == (256, 240)
    assert set(np.round(roots @ roots.T, 4).ravel().tolist()) == {-1, -0.5, 0, 0.5, 1}
    signs = np.sign(directions).astype(np.int8)
    assert signs.tolist() == sorted(signs.tolist())
    assert signs[0].tolist() == [-1] * 8


def test_similarities_to_decoded_vectors_are_right_on_average_and_closer_than_signs_give():
    rng = np.random.default_rng(0)
    stored = unit_vectors(rng, 3001, 128)
    decoded, clips = lattice.decode(lattice.encode(stored)), 0.6 * stored + 0.8 * unit_vectors(rng, 3001, 128)
    assert np.vecdot(decoded, clips).mean() == pytest.approx(0.6, abs=0.01)
    signs = np.sign(stored) / np.abs(stored).sum(axis=1).mean()
    assert np.square(decoded - stored).mean() < 0.85 * np.square(signs - stored).mean()


def test_a_size_that_does_not_split_into_groups_is_refused():
    with pytest.raises(OptionError, match="multiple of 8, not 12"):
        Layout.choose("compact", 12, 16)


def test_a_compact_index_is_a_sixth_of_the_size_and_matches_and_rejects(tmp_path, music, shared_index):
    index = Index.create(tmp_path / "index", storage="compact")
    index.add(music)
    size = sum(path.stat().st_size for path in index.path.glob("shards/*"))
    assert size == 22 * shared_index.info().fingerprints
    match = index.search(in_noisy_room(cut(tune(3), 6.3, 4), 0, 10), rate=RATE).match
    assert (match.track, match.offset) == (str(music / "3.wav"), pytest.approx(6.3, abs=0.06))
    assert [index.search(cut(tune(number), 4, 3), rate=RATE).match for number in (10, 11, 12)] == [None] * 3
