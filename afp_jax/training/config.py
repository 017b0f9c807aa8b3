"""Finds a config, applies overrides, and holds a resumed run to the config that it began with."""

import json
import runpy
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from afp_jax import durable
from afp_jax.errors import TrainingError
from afp_jax.methods.registry import METHODS, method_class

CONFIG_FILE = "config.json"
# These do not change the trained weights, so a resumed run may set them anew.
FREE_KEYS = ("log_every", "checkpoint_every", "calibration.")
POSITIVE_KEYS = (
    *("steps", "batch_size", "log_every", "checkpoint_every", "calibration.clips"),
    *("data.segments", "data.stride_hops", "data.synthetic_count"),
)
BOOLEANS = {"true": True, "false": False, "1": True, "0": False}


def load(name: str, overrides: Mapping[str, str]) -> ConfigDict:
    """A method's recipe, or the `get_config()` of a Python file, with `overrides` by dotted key."""
    config = method_class(name).default_config() if name in METHODS else _run_file(Path(name).expanduser())
    values = dict(_flatten(config.to_dict()))
    for key, text in overrides.items():
        if key not in values:
            raise TrainingError(f"--config.{key}: no such key; the keys are {', '.join(values)}")
        kind = type(values[key])
        try:
            values[key] = BOOLEANS[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError, TypeError):
            raise TrainingError(f"--config.{key}: {text!r} is not a valid {kind.__name__}") from None
        config.update_from_flattened_dict({key: values[key]})
    for key in POSITIVE_KEYS:
        if values.get(key, 0) < 1:
            raise TrainingError(f"config.{key} must be 1 or more")
    if config.seed < 0 or config.data.held_out_every < 2 or config.method not in METHODS:
        raise TrainingError(f"{name}: needs a known method, a seed of 0 or more and a data.held_out_every of 2 or more")
    return config


def pin(config: ConfigDict, workdir: Path) -> None:
    """Record the config in a new workdir, or verify it against the one recorded there."""
    path = workdir / CONFIG_FILE
    text = json.dumps(config.to_dict(), indent=2)
    if path.exists():
        try:
            before, now = (dict(_flatten(json.loads(source))) for source in (path.read_bytes(), text))
        except (ValueError, AttributeError):
            raise TrainingError(f"{path}: not the config of an afp-jax run") from None
        # A key that the run does not know came with a later version, and its default changes nothing.
        changed = [key for key in before if before[key] != now.get(key) and not key.startswith(FREE_KEYS)]
        if changed:
            details = ", ".join(f"{key} was {before[key]!r} and is {now.get(key)!r}" for key in changed)
            raise TrainingError(f"{workdir}: holds a run with another config ({details}); use a new workdir")
    else:
        workdir.mkdir(parents=True, exist_ok=True)
        durable.write(path, [text.encode() + b"\n"])


def _run_file(path: Path) -> ConfigDict:
    if not path.is_file():
        raise TrainingError(f"{path}: neither a method ({', '.join(METHODS)}) nor a config file")
    try:
        config = runpy.run_path(str(path))["get_config"]()
        return ConfigDict(config.to_dict())
    except Exception as error:  # The user's own code.
        raise TrainingError(f"{path}: get_config() does not give a config: {error!r}") from error


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
