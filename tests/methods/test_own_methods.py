"""Methods from outside the package: how they become known, and how their mistakes are told."""

import dataclasses
import json
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from etils import epath

from afp_jax import AfpError, Index, ModelError, load_config, load_model, methods, register_method
from afp_jax.methods.registry import METHODS
from afp_jax.methods.saved import SavedModel
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from tests.methods import own
from tests.methods.own import Projection, install
from tests.sounds import RATE, cut, tune, write

pytestmark = pytest.mark.usefixtures("own_methods")
ENTRY = "[afp_jax.methods]\ninstalled = "


def changed(**members):
    register_method("mine", type("Mine", (Projection,), members))


def embedding(change):
    return dict(embed=lambda self, *arguments: change(Projection.embed(self, *arguments)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["projection", "spectra"])
def test_the_method_of_a_lone_file_works_in_every_command(afp, tmp_path, monkeypatch, music, name):
    def run(command, *arguments, index="index"):
        METHODS.pop(name, None)
        status, out, err = afp(
            command, f"--method_file={own.__file__}", f"--index={index}", "--format=jsonl", *arguments
        )
        assert status == 0, err
        return [json.loads(line) for line in out.splitlines()]

    monkeypatch.chdir(tmp_path)
    write(Path("part.wav"), cut(tune(4), 5, 13))
    write(Path("fast.wav"), np.interp(np.arange(0, 6 * RATE, 1.08), np.arange(6 * RATE), cut(tune(2), 7, 6)))
    run("index", f"--model={name}", music)
    assert run("info")[0]["calibration"] == "default"
    assert run("search", "part.wav")[0]["match"]["offset"] == pytest.approx(5, abs=0.1)
    assert run("search", "--warp", "fast.wav")[0]["candidates"][0]["track"] == str(music / "2.wav")
    assert [play["track"] for play in run("monitor", "part.wav")] == [str(music / "4.wav")]
    assert run("evaluate", "--conditions=clean-5s", "--clips=6")[0]["top1"]["hits"] == 6
    assert run("index", f"--model={name}", "part.wav")[0]["status"] == "added"
    assert [one["track_end"] - one["track_start"] for one in run("duplicates")] == [pytest.approx(13, abs=1.5)]
    assert run("export", "--output=arrays")[0]["fingerprints"] == run("info")[0]["fingerprints"]
    assert len(run("merge", "index", index="merged")) == 7

    flags = "--config.calibration.clips=200", "--config.data.synthetic_count=4", "--config.data.validation_batches=1"
    trained = afp(
        "train", f"--method_file={own.__file__}", f"--config={name}", f"--music={music}", f"--workdir={name}", *flags
    )
    assert trained[0] == 0, trained[2]
    run("reindex", f"--model={name}")  # The run comes before the method of the same name.
    assert run("info")[0]["calibration"] == "fitted"
    assert run("search", "part.wav")[0]["match"]


def test_an_index_says_what_is_missing_and_can_still_be_listed_and_checked(afp, tmp_path):
    register_method("mine", Projection)
    index = Index.create(tmp_path / "index", model="mine")
    index.add_samples("a", cut(tune(0), 0, 4), rate=RATE)
    assert load_model(index.path).params["floor"].shape == ()
    del METHODS["mine"]
    for command in ("list", "info", "check"):
        assert afp(command, f"--index={index.path}")[0] == 0
    status, _, err = afp("index", f"--index={tmp_path / 'other'}", f"--model={index.path}", tmp_path)
    assert (status, (tmp_path / "other").exists()) == (1, False)
    assert err.startswith(f"error: {index.path}: its method, mine, is not registered; install the package")
    with pytest.raises(ModelError, match="--method_file"):
        Index.open(index.path).search(tune(0), rate=RATE)


@pytest.mark.parametrize("name", ["planted", "planted:Method", "planted.py", "./planted.py"])
def test_a_model_runs_nothing_that_it_names_or_holds(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("planted.py").write_text("open('ran', 'w')")
    dataclasses.replace(SavedModel.find("landmarks"), method=name).write(tmp_path)
    with pytest.raises(ModelError, match="is not registered"):
        load_model(tmp_path)
    assert not Path("ran").exists()


def test_an_installed_package_provides_a_method_and_is_imported_only_for_it(tmp_path, monkeypatch):
    (tmp_path / "a_package.py").write_text("from tests.methods.own import Projection")
    install(tmp_path, monkeypatch, "one", ENTRY + "a_package:Projection")
    with pytest.raises(ModelError, match=r"neither a method \(.*, installed\)"):
        load_model("misspelt")
    assert "a_package" not in sys.modules
    assert load_model("installed").hop_seconds == 0.1
    assert sys.modules.pop("a_package")


def test_a_broken_or_a_doubled_entry_point_is_named(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "one", ENTRY + "no_such_module:Method")
    with pytest.raises(ModelError, match="its entry point, no_such_module:Method, cannot be imported"):
        load_model("installed")
    install(tmp_path, monkeypatch, "two", ENTRY + "another:Method")
    with pytest.raises(ModelError, match="provided by several packages"):
        load_model("installed")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "cannot be read: No such file"),
        ("x = 1", "registers no method"),
        ("x = 1\nimport no_such_module", "fails at line 2 (ModuleNotFoundError"),
        ("def f(:", "fails (SyntaxError"),
    ],
)
def test_a_bad_method_file_gets_one_sentence(afp, tmp_path, shared_index, source, message):
    if source:
        (tmp_path / "mine.py").write_text(source)
    status, _, err = afp("list", f"--index={shared_index.path}", f"--method_file={tmp_path / 'mine.py'}")
    assert (status, err.count("\n")) == (1, 1)
    assert err.startswith(f"error: {tmp_path / 'mine.py'}: {message}")


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("nafp", Projection, "is a shipped method"),
        ("my/method", Projection, "letters, digits"),
        ("mine", Projection(), "a method is a class"),
        ("mine", own.spectra, "from_function of a function"),
        ("mine", type("Empty", (), {"init": print}), "lacks default_config and from_settings and embed"),
    ],
)
def test_what_cannot_be_registered_is_named(name, method, message):
    with pytest.raises(AfpError, match=message):
        register_method(name, method)


def through_callback(self, params, samples, stride):
    embedded = Projection.embed(self, params, samples, stride)
    return embedded._replace(vectors=jax.pure_callback(np.asarray, embedded.vectors, embedded.vectors))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (dict(hop_samples=0.1), "its hop_samples must be a whole number above 0, and is 0.1"),
        (dict(__hash__=None), "must be hashable"),
        (dict(baseline=0.9, same_audio=0.5), "baseline < same_audio"),
        (dict(default_config=staticmethod(dict)), "must give base_config"),
        (dict(init=lambda self, key: [jnp.ones(3)]), "nested dicts of arrays, and hold a list"),
        (dict(init=lambda self, key: {"a/b": jnp.ones(3)}), "without '/'"),
        (dict(init=lambda self, key: {}), r"fails with these settings and weights \(KeyError: 'floor'\)"),
        (embedding(lambda out: out.vectors), "must give an afp_jax.methods.Embedding"),
        (embedding(lambda out: out._replace(vectors=out.vectors[:, 1:])), r"vectors of shape \(2, 5, size\)"),
        (embedding(lambda out: out._replace(vectors=out.vectors * 3)), "unit vectors.* of length 3"),
        (embedding(lambda out: out._replace(vectors=out.vectors * jnp.nan)), "of length nan"),
        (embedding(lambda out: out._replace(relaxed_codes=out.vectors)), "28 bits at most"),
        (dict(embed=lambda self, params, samples, stride: Projection.embed(self, params, samples)), "a stride of 2"),
        (dict(embed_query=embedding(lambda out: out._replace(vectors=jnp.ones((2, 3, 1))))["embed"]), "same sizes"),
        (dict(embed=through_callback), "can deadlock XLA's threads; give that function to .*from_function"),
        (dict(loss=print), "has no weights yet; train it with `afp train --config=mine`"),
    ],
)
def test_a_breach_of_the_protocol_is_named_before_an_index_is_made(tmp_path, members, message):
    changed(**members)
    with pytest.raises(ModelError, match=f"^mine: .*{message}"):
        Index.create(tmp_path / "index", model="mine")
    assert not (tmp_path / "index").exists()


def test_keys_beyond_their_bits_are_named():
    def keys(self, *arguments):
        slots = methods.Landmarks.keys(self, *arguments)
        return slots._replace(keys=slots.keys + 2**20)

    register_method("mine", type("Mine", (methods.Landmarks,), {"keys": keys}))
    with pytest.raises(ModelError, match="keys must lie from 0 to 1048575"):
        load_model("mine")


def test_nan_on_some_audio_is_never_stored(tmp_path):
    def embed(self, params, samples, stride):
        embedded = Projection.embed(self, params, samples, stride)
        return embedded._replace(vectors=jnp.where(samples.std() < 0.4, jnp.nan, embedded.vectors))

    changed(embed=embed)
    index = Index.create(tmp_path / "index", model="mine")
    with pytest.raises(ModelError, match="gave a vector with NaN"):
        index.add_samples("a", cut(tune(0), 0, 3), rate=RATE)
    assert index.tracks() == []


def test_a_class_that_no_longer_fits_the_weights_of_an_index_is_named(tmp_path):
    register_method("mine", Projection)
    index = Index.create(tmp_path / "index", model="mine")
    changed(segment_samples=16_000)
    with pytest.raises(ModelError, match=r"index/model: the method mine: fails with these settings and weights"):
        Index.open(index.path).search(tune(0), rate=RATE)


class Encoder(nn.Module):
    widths: tuple[int, ...] = (24, 16)
    activation: object = nn.relu
    flaw: str = ""

    @nn.compact
    def __call__(self, mel):
        features = mel if self.flaw == "shape" else mel.reshape(len(mel), -1)
        features = nn.BatchNorm(use_running_average=False)(features) if self.flaw == "batch" else features
        return nn.Dense(self.widths[1])(self.activation(nn.Dense(self.widths[0])(features)))


@pytest.mark.slow
def test_the_plain_fields_of_an_encoder_are_settings_and_each_vector_is_of_its_own_segment():
    register_method("mine", methods.from_encoder(Encoder()))
    config = load_config({"method": "mine", "model.encoder.widths": (8, 40)})
    assert config.model.encoder.to_dict() == {"widths": (8, 40), "flaw": ""}
    method, _ = tracing.build(config)
    params, embed, samples = jax.jit(method.init)(jax.random.key(0)), jax.jit(method.embed), tune(0)[:16_000]
    whole, alone = embed(params, samples), embed(params, 9 * samples[3200 : 3200 + method.segment_samples])
    assert (whole.vectors.shape, whole.relaxed_codes.shape) == ((6, 40), (6, 16))
    np.testing.assert_allclose(alone.vectors[0], whole.vectors[2], atol=1e-4)


def test_the_run_of_an_encoder_without_settings_can_be_resumed(tmp_path):
    register_method("mine", methods.from_encoder(nn.Sequential((lambda mel: mel.mean(axis=1), nn.Dense(8)))))
    (tmp_path / "checkpoints/250").mkdir(parents=True)
    (tmp_path / "config.json").write_text(load_config("mine").to_json())
    assert configs.load("mine", {}, epath.Path(tmp_path)).model.to_dict() == load_config("mine").model.to_dict()


@pytest.mark.parametrize(("flaw", "message"), [("shape", r"to \(3, dim\), and gave"), ("batch", "keeps batch_stats")])
def test_an_encoder_that_cannot_serve_is_named(flaw, message):
    register_method("mine", methods.from_encoder(Encoder(flaw=flaw)))
    with pytest.raises(ModelError, match=f"the encoder Encoder: .*{message}"):
        tracing.build(load_config("mine"))
    with pytest.raises(ValueError, match="an instance of"):
        methods.from_encoder(Encoder)
