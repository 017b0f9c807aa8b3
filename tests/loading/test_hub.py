import shutil
import sys

import pytest
from huggingface_hub import constants

from afp_jax import AfpError, Index, ModelError, load_model
from tests.acceptance import hub


@pytest.fixture
def requests(tmp_path, monkeypatch):
    load_model("landmarks").save(tmp_path / "whole")
    (tmp_path / "whole/code.py").write_text("raise SystemExit")
    for name, missing in {"bare": "README.md", "other": "model.json"}.items():
        (shutil.copytree(tmp_path / "whole", tmp_path / name) / missing).unlink()
    with hub.serving({f"someone/{name}": tmp_path / name for name in ("whole", "bare", "other")}) as (address, seen):
        hub.use(monkeypatch, address, tmp_path / "cache")
        yield seen


@pytest.mark.parametrize("name", ["someone/whole", "someone/whole@v1", "someone/bare"])
def test_a_model_on_the_hub_makes_an_index_and_nothing_else_is_fetched(requests, afp, tmp_path, music, name):
    assert afp("index", f"--index={tmp_path / 'index'}", f"--model=hf://{name}", music / "1.wav")[0] == 0
    assert Index.open(tmp_path / "index").info().method == "landmarks"
    fetched = {path.rpartition("/")[2] for path in requests if "/resolve/" in path}
    assert fetched == {"model.json", "weights.safetensors", "README.md"}


def test_offline_a_model_comes_from_the_cache_with_its_card(requests, monkeypatch, tmp_path):
    load_model("hf://someone/whole")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    requests.clear()
    load_model("hf://someone/whole").save(tmp_path / "again")
    assert (requests, (tmp_path / "again/README.md").read_text()) == ([], (tmp_path / "whole/README.md").read_text())
    with pytest.raises(ModelError, match=r"is not in the cache, and the hub does not give it .*offline"):
        load_model("hf://someone/bare")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hf://someone/missing", "no such repository"),
        ("hf://someone/whole@v2", "no such revision"),
        ("hf://someone/other", "not an afp-jax model"),
        ("hf://whole", "is named hf://USER/REPO"),
        ("hf://../..", "cannot be downloaded"),
    ],
)
def test_what_the_hub_lacks_is_named(requests, name, message):
    with pytest.raises(ModelError, match=f"^{name}: .*{message}"):
        load_model(name)


def test_the_extra_is_named_where_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(AfpError, match=r"needs the extra afp-jax\[hub\]"):
        load_model("hf://someone/whole")
