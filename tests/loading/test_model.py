import jax
import jax.numpy as jnp
import numpy as np
import pytest
import soxr

import afp_jax
from afp_jax import AudioError, Index, ModelError, load_model
from afp_jax.methods.registry import METHODS
from tests.sounds import RATE, cut, tune, write


@pytest.fixture(scope="module")
def model():
    return load_model("balanced-hash")


def sounds(model, seconds=2):
    return np.stack([soxr.resample(cut(tune(number), 3, seconds), RATE, model.rate) for number in range(2)])


def test_the_default_model_has_the_figures_of_its_card(model):
    assert (model.name, model.rate, model.hop_seconds, model.is_calibrated) == ("balanced-hash", 16_000, 0.1, True)
    assert model.segment_seconds == pytest.approx(0.48, abs=0.005)
    assert sum(leaf.size for leaf in jax.tree.leaves(model)) == 210_800


def test_a_query_is_nearest_to_its_own_place_although_it_takes_another_path(model):
    track = sounds(model)[0]
    stored, query = model.embed(track), model.embed_query(track[8000:])
    cosines = np.asarray(query.vectors @ stored.vectors.T)
    assert cosines.argmax(axis=1).tolist() == list(range(5, 16))
    assert 0.8 < cosines.max(axis=1).mean() < 0.99


def test_any_batch_shape_type_and_gain_give_the_same_vectors(model):
    samples = sounds(model)
    plain = model.embed(samples)
    assert (plain.vectors.shape, plain.codes.shape) == ((2, 16, 256), (2, 16))
    for other in (1e25 * samples, 1e-8 * samples.astype(np.float64), (samples * 2**30).astype(np.int32)):
        np.testing.assert_allclose(model.embed(other).vectors, plain.vectors, atol=1e-4)
    np.testing.assert_allclose(model.embed(samples[:, None]).vectors[:, 0], plain.vectors, atol=1e-5)


def test_the_gradients_for_the_audio_and_the_weights_agree_with_finite_differences(model):
    samples, rng = sounds(model, seconds=0.5)[0], np.random.default_rng(0)
    samples = samples + 0.01 * rng.standard_normal(len(samples), np.float32)
    weights = rng.standard_normal(256, np.float32)

    @jax.jit
    def score(params, samples):
        return model.replace(params=params).embed_query(samples).vectors[0] @ weights

    inputs = model.params, samples
    for which, gradient in enumerate(jax.jit(jax.grad(score, argnums=(0, 1)))(*inputs)):
        norm = sum(np.vdot(leaf, leaf) for leaf in jax.tree.leaves(gradient)) ** 0.5

        def moved(step, which=which, gradient=gradient, norm=norm):
            shifted = jax.tree.map(
                lambda one, slope: np.asarray(one) + step / norm * np.asarray(slope), inputs[which], gradient
            )
            return score(*(shifted if place == which else one for place, one in enumerate(inputs)))

        assert (moved(1e-3) - moved(-1e-3)) / 2e-3 == pytest.approx(norm, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_method_is_pure_and_gives_the_fingerprints_of_an_index(name):
    model = load_model(name)
    samples = sounds(model, seconds=4)
    plain, timed = model.embed(samples), model.fingerprint(samples[0], rate=model.rate)
    mapped = jax.pmap(jax.vmap(lambda model, samples: model.embed(samples), (None, 0)), in_axes=(None, 0))
    for ours, theirs in zip(plain, mapped(model, samples[None]), strict=True):
        np.testing.assert_allclose(theirs[0], ours, atol=1e-5)
    if timed.keys is None:
        # The constant-Q filters of the LSTM reach past the last segment, where the two pad differently.
        np.testing.assert_allclose(timed.vectors[:-1], plain.vectors[0, :-1], atol=1e-5)
        np.testing.assert_allclose(timed.times, model.hop_seconds * np.arange(len(timed.vectors)))
        return
    hops, keys, filled = (np.asarray(column[0]) for column in plain)
    pairs = set(zip(np.broadcast_to(hops[:, None], keys.shape)[filled].tolist(), keys[filled].tolist(), strict=True))
    stored = set(zip(np.rint(timed.times / model.hop_seconds).tolist(), timed.keys.tolist(), strict=True))
    assert len(pairs & stored) > 0.95 * len(pairs | stored) > 100
    assert model.embed_query(samples).filled.sum() > plain.filled.sum()


def test_a_long_file_at_another_rate_gets_its_times_and_its_silence_is_left_out(model, tmp_path):
    samples = np.concatenate([tune(0), np.zeros(10 * RATE), tune(1)])
    found = model.fingerprint(write(tmp_path / "long.wav", samples))
    assert (found.keys, found.codes.shape) == (None, found.times.shape)
    assert not np.any((found.times > 20.1) & (found.times < 29.5))
    assert found.times[-1] == pytest.approx(49.5)
    expected = model.embed(sounds(model)[1]).vectors[5]  # That is 3.5 s into the second tune.
    assert found.times[(found.vectors @ expected).argmax()] == pytest.approx(33.5)
    as_query = model.fingerprint(np.stack([samples, samples]), rate=RATE, query=True)
    assert 0.8 < np.vecdot(as_query.vectors, found.vectors).mean() < 0.99


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones((8000, 2)), r"shape \(8000, 2\), but its last axis must be time, with at least 7,648 samples"),
        (np.ones(7647), r"0\.48 s at 16,000 Hz"),
        (1.0, r"shape \(\)"),
        (np.ones((0, 8000)), "holds no sound"),
        (np.full(8000, np.nan), "NaN or infinite"),
        (jnp.full(8000, jnp.inf), "NaN or infinite"),
        (np.ones(8000, complex), "type complex128"),
        ([[1.0], [1.0, 2.0]], "cannot be converted"),
        ("song.wav", "model.fingerprint takes a file"),
    ],
)
def test_bad_samples_are_named(model, samples, message):
    with pytest.raises(AudioError, match=message):
        model.embed(samples)


def test_a_bad_shape_is_named_under_jit_too(model):
    with pytest.raises(AudioError, match="last axis must be time"):
        jax.jit(model.embed_query)(np.ones((8000, 2)))


def test_weights_of_another_shape_are_refused(model):
    with pytest.raises(ModelError, match="structure and the shapes"):
        model.replace(params=model.params["encoder"])


def test_a_saved_model_is_the_same_model_and_keeps_its_credits(model, tmp_path, shared_index):
    model.save(tmp_path / "saved")
    model.save(tmp_path / "saved")
    card = (tmp_path / "saved/README.md").read_text()
    assert card.startswith("---\nlibrary_name: afp-jax")
    assert "LibriSpeech" in card
    index = Index.create(tmp_path / "index", model=tmp_path / "saved")
    assert (index.info().model, index.info().calibration) == (shared_index.info().model, "fitted")
    load_model(index).save(tmp_path / "again")
    assert (tmp_path / "again/README.md").read_text() == card


def test_changed_weights_are_saved_without_the_calibration_of_the_old_ones(model, tmp_path, caplog, afp):
    changed = model.replace(params=jax.tree.map(lambda one: np.asarray(one) * 1.01, model.params))
    changed.save(tmp_path / "saved")
    again = load_model(tmp_path / "saved")
    assert not again.is_calibrated
    assert all(map(np.array_equal, jax.tree.leaves(again), jax.tree.leaves(changed)))
    assert "the default, which was not fitted" in (tmp_path / "saved/README.md").read_text()
    index = Index.create(tmp_path / "index", model=changed)
    assert "has no fitted confidence, so the default one is used" in caplog.text
    assert "the default, not fitted to the model" in afp("info", f"--index={index.path}")[1]


def test_saving_loses_nothing(model, tmp_path, index):
    landmarks = load_model("landmarks")
    model.save(tmp_path / "saved")
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/README.md").write_text("mine")
    for folder in ("saved", "notes"):
        with pytest.raises(ModelError, match=f"{folder}: holds another README.md"):
            landmarks.save(tmp_path / folder)
    for folder in (index.path, index.path / "model"):
        with pytest.raises(ModelError, match="belongs to an index or a run"):
            landmarks.save(folder, overwrite=True)
    with pytest.raises(ModelError, match="cannot write the model"):
        landmarks.save(tmp_path / "notes/README.md")
    assert (load_model(tmp_path / "saved").name, index.check()) == ("balanced-hash", [])
    assert (tmp_path / "notes/README.md").read_text() == "mine"
    landmarks.save(tmp_path / "saved", overwrite=True)
    assert load_model(tmp_path / "saved").name == "landmarks"


@pytest.mark.parametrize(("source", "message"), [("balanced", "neither a method"), (3, "this is of type int")])
def test_what_is_no_model_is_named(source, message):
    with pytest.raises(ModelError, match=message):
        load_model(source)


def test_every_public_name_can_be_reached_and_listed():
    for module in (afp_jax, afp_jax.methods, afp_jax.audio):
        assert all(hasattr(module, name) and name in dir(module) for name in module.__all__)
        assert not hasattr(module, "unheard_of")
