import zlib

import numpy as np
import pytest

from afp_jax import Index
from afp_jax.errors import OptionError
from afp_jax.methods.fingerprints import Vectors
from afp_jax.store.encoding import e8_quantizer, int4
from afp_jax.store.encoding.layout import Layout
from tests.sounds import RATE, cut, in_noisy_room, tune, unit_vectors


def test_the_directions_are_the_roots_of_e8_and_the_half_axes_in_a_fixed_order():
    directions = e8_quantizer.directions()
    roots = directions[np.abs(directions).max(axis=1) < 1]
    assert (len(directions), len(roots)) == (256, 240)
    assert set(np.round(roots @ roots.T, 4).ravel().tolist()) == {-1, -0.5, 0, 0.5, 1}
    signs = np.sign(directions).astype(np.int8)
    assert signs.tolist() == sorted(signs.tolist())
    assert signs[0].tolist() == [-1] * 8


def test_similarities_to_decoded_vectors_are_right_on_average_and_closer_than_signs_give():
    rng = np.random.default_rng(0)
    stored = unit_vectors(rng, 3001, 128)
    decoded, clips = e8_quantizer.decode(e8_quantizer.encode(stored)), 0.6 * stored + 0.8 * unit_vectors(rng, 3001, 128)
    assert np.vecdot(decoded, clips).mean() == pytest.approx(0.6, abs=0.01)
    signs = np.sign(stored) / np.abs(stored).sum(axis=1).mean()
    assert np.square(decoded - stored).mean() < 0.85 * np.square(signs - stored).mean()


def test_the_wide_directions_are_eight_mutually_unbiased_bases_in_a_fixed_order():
    directions = e8_quantizer.directions(16)
    cosines, counts = np.unique(np.round(directions @ directions[0], 4), return_counts=True)
    assert dict(zip(cosines.tolist(), counts.tolist(), strict=True)) == {-1: 1, -0.25: 112, 0: 30, 0.25: 112, 1: 1}
    assert zlib.crc32(np.packbits(directions > 0)) == 0x37EE1CD3


@pytest.mark.parametrize(("storage", "size", "error"), [("int4", 128, 0.014), ("compact", 16, 1.4), ("tiny", 16, 1.4)])
def test_a_wide_vector_takes_the_bytes_of_one_half_as_long_and_keeps_its_similarities(storage, size, error):
    rng, layout = np.random.default_rng(0), Layout.choose(storage, 256, 0, is_wide=True)
    vectors = unit_vectors(rng, 2000, 256)
    stored = layout.encode([Vectors(2 * np.arange(2000), vectors, vectors[:, :0])]).vectors
    decoded, clips = layout.decode(stored), 0.6 * vectors + 0.8 * unit_vectors(rng, 2000, 256)
    assert (stored.shape, stored.itemsize) == ((2000, size), 1)
    assert np.vecdot(decoded, clips).mean() == pytest.approx(0.6, abs=0.01)
    assert np.square(decoded - vectors).sum(axis=1).mean() < error


def test_int4_has_the_first_half_in_the_high_bits_and_clips_large_elements():
    steps = np.array([[0.2, -0.2, 99, -3.5, 1.5, 7.9, -99, -1.1]], np.float32)
    step = int4.STEP_DEVIATIONS / 8**0.5
    stored = int4.encode(steps * step)
    assert stored.tobytes().hex() == "01f778ce"
    np.testing.assert_allclose(int4.decode(stored) / step, [[0.5, -0.5, 7.5, -3.5, 1.5, 7.5, -7.5, -1.5]], 1e-6)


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
