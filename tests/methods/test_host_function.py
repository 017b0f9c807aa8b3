import dataclasses
import threading
import time

import jax
import numpy as np
import pytest

from afp_jax import Index, ModelError, load_model, register_method
from afp_jax.methods import host_function
from tests.methods.own import of_function, spectra
from tests.sounds import RATE, cut, tune

pytestmark = pytest.mark.usefixtures("own_methods")


@pytest.fixture(autouse=True)
def _few_synthetic_tunes(monkeypatch):
    monkeypatch.setattr(host_function, "HOST", dataclasses.replace(host_function.HOST, synthetic_tunes=16))


def loaded(function, **options):
    register_method("theirs", of_function(function, **options))
    return load_model("theirs")


def test_unwhitened_vectors_are_the_functions_own_at_unit_length():
    samples = np.stack([tune(0)[:12_000], tune(1)[:12_000]])
    vectors = loaded(spectra, whiten=False).embed(samples).vectors
    expected = spectra(samples[1:, 2000:10_000] / np.abs(samples[1, 2000:10_000]).max())[0]
    assert vectors.shape == (2, 3, 500)
    np.testing.assert_allclose(vectors[1, 1], expected / np.linalg.norm(expected), atol=1e-5)


def test_whitening_parts_sounds_that_the_function_makes_alike():
    def cosine(model):
        first, second = (model.fingerprint(tune(number), rate=RATE).vectors for number in range(2))
        return (first @ second.T).mean()

    assert cosine(loaded(spectra, whiten=False)) > 0.9
    assert cosine(loaded(spectra)) < 0.3


@pytest.mark.parametrize("whiten", [True, False])
def test_the_default_confidence_accepts_no_other_music_however_alike_the_vectors_are(tmp_path, music, whiten):
    index = Index.create(tmp_path / "index", model=loaded(spectra, whiten=whiten))
    index.add(music)
    result = index.search(cut(tune(2), 7, 5), rate=RATE)
    assert (result.candidates[0].track, result.candidates[0].offset) == (
        str(music / "2.wav"),
        pytest.approx(7, abs=0.1),
    )
    assert result.match or not whiten
    others = [cut(tune(10), start, seconds) for start in (0, 4, 8) for seconds in (1, 3, 10)]
    assert [index.search(clip, rate=RATE).match for clip in others] == [None] * 9


def test_the_function_gets_bounded_numpy_batches_of_sound_from_one_thread_at_a_time(tmp_path, music):
    busy, batches = threading.Lock(), []

    def watched(segments):
        assert busy.acquire(blocking=False)
        batches.append((type(segments), segments.dtype.name, len(segments), np.abs(segments).max(axis=1).min()))
        time.sleep(0.01)
        busy.release()
        return spectra(segments)

    index = Index.create(tmp_path / "index", model=loaded(watched))
    assert {outcome.status for outcome in index.add(music)} == {"added"}
    kinds, types, sizes, peaks = map(set, zip(*batches, strict=True))
    assert (kinds, types, max(sizes), peaks) == ({np.ndarray}, {"float32"}, 64, {1})


def test_an_index_refuses_another_function_of_the_same_name_but_not_rounding(tmp_path):
    index = Index.create(tmp_path / "index", model=loaded(spectra))
    register_method("theirs", of_function(lambda segments: spectra(segments).astype(np.float16)))
    assert Index.open(index.path).add_samples("a", cut(tune(0), 0, 3), rate=RATE).status == "added"
    for other in (lambda segments: spectra(segments)[:, ::-1], lambda segments: spectra(segments)[:, :9]):
        register_method("theirs", of_function(other))
        with pytest.raises(ModelError, match="gives other vectors than the one that this model was made with"):
            Index.open(index.path).search(tune(0), rate=RATE)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda segments: segments[0], r"one vector for each segment, of shape \(64, dim\), and gave shape \(8000,\)"),
        (lambda segments: segments.reshape(len(segments), 8, -1), r"gave shape \(64, 8, 1000\)"),
        (lambda segments: np.full((len(segments), 4), np.nan), "NaN or infinite"),
        (lambda segments: np.ones((len(segments), 4)), "the same vector for every sound"),
        (lambda segments: __import__("no_such_library"), "No module named 'no_such_library'"),
        (lambda segments: 1 / 0, r"failed on segments of shape \(64, 8000\): ZeroDivisionError"),
    ],
)
def test_a_bad_function_is_named(function, message):
    with pytest.raises(ModelError, match=f"the function <lambda>: .*{message}"):
        loaded(function)


@pytest.mark.parametrize("options", [dict(rate=16.0), dict(hop_seconds=0), dict(hop_seconds=2)])
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must be"):
        of_function(spectra, **options)


def test_a_transformation_is_refused_and_does_not_hang():
    with pytest.raises(ModelError, match="runs outside JAX"):
        jax.jit(loaded(spectra).embed)(tune(0))
