import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from afp_jax import Index, ModelError
from afp_jax.methods.saved import SavedModel
from tests.sounds import mutate

TINY = Path(__file__).parents[1] / "data/format-1/index/model"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(TINY, tmp_path / "model"))


def test_a_model_is_found_in_its_own_folder_or_one_above(folder):
    assert SavedModel.find(folder) == SavedModel.find(folder.parent) == SavedModel.read(TINY)


def test_an_unknown_name_lists_the_methods():
    with pytest.raises(ModelError, match=r"^balanced: neither a method \(balanced-hash"):
        SavedModel.find("balanced")


def test_a_newer_format_is_refused(folder):
    (folder / "model.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(ModelError, match="format 2, so it needs a newer afp-jax"):
        SavedModel.read(folder)


def test_calibration_is_no_part_of_the_digest_and_settings_are():
    model = SavedModel.read(TINY)
    assert dataclasses.replace(model, calibration={}).digest == model.digest
    assert dataclasses.replace(model, settings={}).digest != model.digest


@pytest.mark.parametrize(
    "change",
    [dict(weights=b"not safetensors"), dict(settings={}), dict(method="unheard-of"), dict(calibration={"weights": 3})],
    ids=lambda change: next(iter(change)),
)
def test_a_model_with_a_good_checksum_and_bad_contents_makes_no_index(tmp_path, change):
    dataclasses.replace(SavedModel.read(TINY), **change).write(tmp_path / "model")
    with pytest.raises(ModelError, match=str(tmp_path)):
        Index.create(tmp_path / "index", model=tmp_path / "model")
    assert not (tmp_path / "index").exists()


@pytest.mark.parametrize("name", ["model.json", "weights.safetensors"])
def test_a_mutated_file_is_refused_or_means_the_same(folder, name):
    rng, data, refused = np.random.default_rng(0), (folder / name).read_bytes(), 0
    for _ in range(200):
        (folder / name).write_bytes(mutate(rng, data))
        try:
            assert SavedModel.read(folder) == SavedModel.read(TINY)
        except ModelError:
            refused += 1
    assert refused > 150
