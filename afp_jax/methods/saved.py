"""A model as it is stored: `model.json` and `weights.safetensors`. Reading one needs no JAX and runs none of it."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from afp_jax.errors import ModelError
from afp_jax.machine import remote
from afp_jax.methods import registry

FORMAT = 1
DESCRIPTION_FILE = "model.json"
WEIGHTS_FILE = "weights.safetensors"
MODEL_FOLDER = "model"  # Where a workdir or an index keeps its model.
SHIPPED = Path(__file__).parent / "weights"
# The digests of the weights that earlier releases shipped and this one does not, with their methods.
RETIRED = {
    "a0295556bb7095d71673f04b4fab04f834d71240713abb628e20975e7fc0e33a": "balanced-hash",
    "658d36470d1d6dda11f9c155e8fb1e76879401a7e57ce9111219f3049a37bf7d": "balanced-hash",
    "b749d42a3bbfb120f7dfb69c7bc8d7181558b582ae62b867e894baf44cf0057f": "nafp",
    "f819df4577609d32783bbed8e74c3fa6ac36cd36386ad1b4b3f4a18533147f24": "balanced-hash",
    "a74eadfd99c983b1373ad1c4d6e0e3effbabed50785a3c6ee03bccc9462f5536": "balanced-hash",
}
# Users' indexes hold some of those weights. This has their calibrations for today's decoder, by digest.
RETIRED_CALIBRATIONS = SHIPPED / "retired_calibrations.json"


@dataclasses.dataclass(frozen=True)
class SavedModel:
    """A method's name, its settings, its calibration, and the bytes of its weights.

    With an empty calibration, the model's confidence is the default one.
    """

    method: str
    settings: Mapping[str, Any]
    calibration: Mapping[str, Any]
    weights: bytes = dataclasses.field(repr=False)

    def __hash__(self) -> int:
        return hash(self.weights)

    @property
    def digest(self) -> str:
        """The same for two models exactly when they make the same fingerprints."""
        return hashlib.sha256(
            json.dumps([self.method, self.settings], sort_keys=True).encode() + self.weights
        ).hexdigest()

    @property
    def checksum(self) -> str:
        return hashlib.sha256(json.dumps([self.digest, self.calibration], sort_keys=True).encode()).hexdigest()

    def files(self) -> dict[str, bytes]:
        """In the order to write them: a model is there once its description is."""
        description = {
            "format": FORMAT,
            "method": self.method,
            "settings": self.settings,
            "calibration": self.calibration,
            "checksum": self.checksum,
        }
        return {WEIGHTS_FILE: self.weights, DESCRIPTION_FILE: json.dumps(description, indent=2).encode() + b"\n"}

    def write(self, folder: remote.AnyPath) -> None:
        for name, contents in self.files().items():
            remote.write(folder / name, contents)

    @classmethod
    def read(cls, folder: remote.AnyPath) -> Self:
        try:
            description = json.loads((folder / DESCRIPTION_FILE).read_bytes())
            if description["format"] > FORMAT:
                raise ModelError(f"{folder}: the model has format {description['format']}, so it needs a newer afp-jax")
            weights = (folder / WEIGHTS_FILE).read_bytes()
            model = cls(description["method"], description["settings"], description["calibration"], weights)
            if model.checksum != description["checksum"] or description["format"] < 1:
                raise ModelError(f"{folder}: the model is damaged: its files do not match their checksum")
        except OSError as error:
            raise ModelError(f"{error.filename or folder}: cannot read the model: {error.strerror or error}") from error
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise ModelError(f"{folder / DESCRIPTION_FILE}: the model's description is damaged") from error
        return model

    @classmethod
    def find(cls, name: str | os.PathLike[str]) -> Self:
        """The shipped weights of a method, or the model in a workdir, an index or a model's own folder.

        The folder may be in a bucket.
        """
        if folder := folder_of(name):
            return cls.read(folder)
        raise ModelError(f"{name}: neither a method ({', '.join(registry.names())}) nor the workdir of a finished run")


def folder_of(name: str | os.PathLike[str]) -> "remote.AnyPath | None":
    """The folder that holds the files of the model that `SavedModel.find` would read, if there is one."""
    if isinstance(name, str) and name in registry.SHIPPED_METHODS:
        return SHIPPED / name
    folder = remote.locate(name)
    return next((one for one in (folder / MODEL_FOLDER, folder) if remote.exists(one / DESCRIPTION_FILE)), None)


def fitted_calibration(model: SavedModel) -> Mapping[str, Any]:
    """The calibration that was fitted to a model's weights for today's decoder. It is empty if there is none.

    That of an older decoder has no term "lead". Weights that have been shipped then get the latest that fits them.
    """
    if "lead" in model.calibration.get("weights", ()):
        return model.calibration
    shipped = successor(model)
    if shipped and shipped.digest == model.digest:
        return shipped.calibration
    return json.loads(RETIRED_CALIBRATIONS.read_bytes()).get(model.digest, {}) if shipped else {}


def successor(model: SavedModel) -> SavedModel | None:
    """The shipped model that has replaced this one, with other weights or with another calibration."""
    if model.method not in registry.SHIPPED_METHODS:
        return None
    shipped = SavedModel.find(model.method)
    was_shipped = model.digest in RETIRED or model.digest == shipped.digest
    return shipped if was_shipped and model.checksum != shipped.checksum else None
