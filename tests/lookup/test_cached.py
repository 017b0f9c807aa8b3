import logging
import os
import sys

import numpy as np
import pytest

from afp_jax import AfpError
from afp_jax.lookup import cached
from afp_jax.lookup.base import Identity
from afp_jax.lookup.registry import LOOKUPS
from afp_jax.store.encoding.layout import Layout
from tests.catalogues import catalogue, fingerprints
from tests.sounds import unit_vectors

VECTORS = unit_vectors(np.random.default_rng(0), 2, 300, 4)
each_lookup = pytest.mark.parametrize("name", ["annoy", "ivfpq"])


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "afp_jax")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cached, "MIN_ROWS", 0)
    return tmp_path / "afp-jax/lookups"


def finds_its_rows(name, state=0, index="here", rows=300):
    track = fingerprints(VECTORS[state, :rows])
    stored = catalogue([track], Layout("float32", 4, 0), Identity(index, state))
    hits = LOOKUPS[name](stored)(track.vectors[:20], None, 3)
    return set(enumerate(range(min(20, rows)))) <= set(zip(hits.segments, hits.rows, strict=True))


@each_lookup
def test_a_lookup_is_built_once_for_a_state_and_replaces_that_of_the_last(name, folder, caplog):
    builds = []
    for state, index in [(0, "here"), (0, "here"), (1, "here"), (0, "there"), (1, "here")]:
        assert finds_its_rows(name, state, index)
        builds.append(caplog.text.count("Building"))
    assert builds == [1, 1, 2, 3, 3]
    assert len(list(folder.iterdir())) == 2


@each_lookup
def test_a_damaged_file_is_built_again(name, folder):
    finds_its_rows(name)
    (path,) = folder.iterdir()
    path.write_bytes(bytes(path.stat().st_size))
    assert finds_its_rows(name)
    assert any(next(folder.iterdir()).read_bytes())


@each_lookup
def test_a_cache_that_cannot_be_written_costs_a_warning(name, folder, caplog):
    folder.parent.mkdir(mode=0o700)
    folder.write_text("in the way")
    assert finds_its_rows(name)
    assert "cannot keep" in caplog.text


def test_a_file_that_was_not_used_for_long_is_deleted(folder):
    finds_its_rows("annoy", index="gone")
    (old,) = folder.iterdir()
    os.utime(old, (0, 0))
    finds_its_rows("annoy")
    assert not old.exists()


@each_lookup
@pytest.mark.parametrize("rows", [1, 255, 256])
def test_a_tiny_catalogue_works_in_silence(name, rows, folder, capfd):
    assert finds_its_rows(name, rows=rows)
    assert capfd.readouterr() == ("", "")


def test_without_faiss_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "faiss", None)
    with pytest.raises(AfpError, match="pip install faiss-cpu"):
        finds_its_rows("ivfpq")
