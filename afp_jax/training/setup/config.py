"""Finds a config, applies overrides, and holds a resumed run to the config that it began with."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from etils import epath
from ml_collections import ConfigDict

from afp_jax.errors import TrainingError
from afp_jax.loading import checkpoints, sources
from afp_jax.loading.checkpoints import CHECKPOINTS_FOLDER, CONFIG_FILE
from afp_jax.machine import hardware, scripts
from afp_jax.methods import registry
from afp_jax.methods.base import HasRanges
from afp_jax.methods.ranges import Range, faults
from afp_jax.methods.recipe import IMPLIED, base_ranges
from afp_jax.methods.registry import SHIPPED_METHODS
from afp_jax.methods.saved import MODEL_FOLDER
from afp_jax.training.setup import config_migration
from afp_jax.training.setup.custom import NO_CUSTOM, Custom
from afp_jax.training.workdir import METRICS_FILE

# These do not change the trained weights, so a resumed run may set them anew.
FREE_KEYS = ("log_every", "checkpoint_every", "keep_checkpoints", "profile_steps", "loader_processes", "calibration.")
BOOLEANS = {"true": True, "false": False, "1": True, "0": False}


def load(source: Any, overrides: Mapping[str, str], workdir: epath.Path | None = None) -> ConfigDict:
    """Gives the config alone, of all that `load_with_code` does."""
    return load_with_code(source, overrides, workdir)[0]


def load_with_code(
    source: Any, overrides: Mapping[str, str], workdir: epath.Path | None = None
) -> tuple[ConfigDict, Custom]:
    """Reads a method's recipe, a mapping or a Python file, and applies `overrides` by dotted key.

    A file has `get_config()`, and perhaps `get_loss(config)` and `get_optimizer(config)`. If `workdir` holds a run that
    began under an earlier recipe, the defaults are that recipe's.
    """
    if not isinstance(source, str | os.PathLike):
        return _overridden(_over_defaults(source, "the config"), overrides, workdir), NO_CUSTOM
    if registry.is_method(source):
        return _overridden(registry.default_config(str(source)), overrides, workdir), NO_CUSTOM
    if not os.path.isfile(os.path.expanduser(source)):
        raise TrainingError(f"{source}: neither a method ({', '.join(registry.names())}) nor a config file")
    try:
        file = scripts.run(os.fspath(source))
    except scripts.ScriptError as error:
        hardware.raise_if_machine_fault(error.__cause__)  # type: ignore[arg-type]
        raise TrainingError(f"{source}: {error}") from error

    def call(name: str, *arguments: ConfigDict) -> Any:
        try:
            return getattr(file, name)(*arguments) if hasattr(file, name) else None
        except Exception as error:  # It is the user's own code.
            hardware.raise_if_machine_fault(error)
            raise TrainingError(f"{source}: {name}() fails: {error!r}") from error

    given = _over_defaults(call("get_config"), f"{source}: get_config() does not give a valid config")
    config = _overridden(given, overrides, workdir)
    return config, Custom(call("get_loss", config), call("get_optimizer", config))


def _overridden(config: ConfigDict, overrides: Mapping[str, str], workdir: epath.Path | None) -> ConfigDict:
    values = dict(_flatten(config.to_dict()))
    for key, text in overrides.items():
        if key not in values:
            raise TrainingError(f"--config.{key}: no such key; the keys are {', '.join(values)}")
        try:
            values[key] = _parse(text, like=values[key])
        except (KeyError, ValueError, TypeError):
            raise TrainingError(f"--config.{key}: {text!r} is not a valid {type(values[key]).__name__}") from None
        config.update_from_flattened_dict({key: values[key]})
    defaults = dict(_flatten(registry.default_config(config.method).to_dict()))
    is_resumed = workdir is not None and has_checkpoints(workdir) and (workdir / CONFIG_FILE).exists()
    stored = _stored(workdir / CONFIG_FILE) if workdir and is_resumed else {}
    if config.start_from:  # The model's settings that are left at their defaults are those that it starts with.
        for key, value in _starting_settings(config, stored).items():
            if key in values and key not in overrides and values[key] == defaults[key]:
                values[key] = type(values[key])(value)
                config.update_from_flattened_dict({key: values[key]})
    check(config, workdir)
    if stored.get("method") != config.method:
        return config
    resumed = config_migration.under_recipe_of(stored, values, defaults, overrides)
    # A command that leaves this key out must not delete the checkpoints that the run was told to keep.
    if (key := "keep_checkpoints") not in overrides and values[key] == defaults[key]:
        resumed[key] = stored.get(key, values[key])
    config.update_from_flattened_dict({key: value for key, value in resumed.items() if value != values.get(key)})
    return config


def _starting_settings(config: ConfigDict, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Gives the `model` keys of the run that is resumed, or else of the model in `start_from`."""
    if not stored:
        model = sources.find(config.start_from).saved
        stored = dict(_flatten({"method": model.method, "model": model.settings}))
    implied = {f"model.{key}": value for key, value in IMPLIED.items()} if config.method in SHIPPED_METHODS else {}
    own = {key: value for key, value in stored.items() if key.startswith("model.")}
    return implied | own if stored["method"] == config.method else {}


def check(config: ConfigDict, workdir: epath.Path | None = None) -> None:
    """Names every setting that lies outside its range.

    A run with checkpoints may have begun before a range was known, and `verify` holds it to its own settings. So only
    those that it may set anew are checked then, and that more steps still end with an update.
    """
    method, values = registry.method_class(config.method), dict(_flatten(config.to_dict()))
    allowed = base_ranges(config) | {"data.speech_pattern": Range(_is_pattern, "a regular expression")}
    if workdir is not None and has_checkpoints(workdir):
        allowed = {key: one for key, one in allowed.items() if key.startswith((*FREE_KEYS, "optimizer.accumulate"))}
    elif isinstance(method, HasRanges):
        allowed |= method.ranges(config)
    if found := list(faults(values, allowed)):
        raise TrainingError(f"the config does not describe a model to train: {'; '.join(found)}")


def record(config: ConfigDict, custom: Custom) -> dict[str, Any]:
    """Gives what a run stores as its `config.json`."""
    try:
        return dict(json.loads(json.dumps(config.to_dict() | {"custom": custom.record()})))  # Tuples are lists in JSON.
    except TypeError as error:
        raise TrainingError(f"the config may hold only numbers, text and tuples of them ({error})") from error


def verify(config: ConfigDict, workdir: epath.Path, custom: Custom = NO_CUSTOM) -> None:
    """Refuses a workdir that holds something else's files, or the checkpoints of another config.

    A run that has taken all its steps may be given more.
    """
    path = workdir / CONFIG_FILE
    # In this order, since another process of this run may be writing its config and then the rest.
    has_files = any((workdir / name).exists() for name in (MODEL_FOLDER, CHECKPOINTS_FOLDER, METRICS_FILE))
    if not path.exists():
        if has_files:
            raise TrainingError(f"{workdir}: is not a run, and has files that a run would overwrite; use a new workdir")
        return
    before = config_migration.completed(_stored(path))
    now = dict(_flatten(record(config, custom)))
    if checkpoints.steps(workdir)[-1:] == [before.get("steps")] and config.steps > before["steps"]:
        before["steps"] = config.steps
    # A key that the run does not know came with a later version, and its default changes nothing.
    changed = [key for key in before if before[key] != now.get(key) and not key.startswith(FREE_KEYS)]
    if changed and has_checkpoints(workdir):
        details = ", ".join(f"{key} was {before[key]!r} and is {now.get(key)!r}" for key in changed)
        raise TrainingError(f"{workdir}: holds a run with another config ({details}); use a new workdir")


def has_checkpoints(workdir: epath.Path) -> bool:
    try:
        return bool(checkpoints.steps(workdir))
    except OSError as error:
        raise TrainingError(f"{workdir}: cannot read the run: {error.strerror or error}") from error


def _is_pattern(text: str) -> bool:
    try:
        re.compile(text)
    except re.error:
        return False
    return True


def _stored(path: epath.Path) -> dict[str, Any]:
    try:
        stored = dict(_flatten(json.loads(path.read_bytes())))
    except OSError as error:
        raise TrainingError(f"{path}: cannot read the run's config: {error.strerror or error}") from error
    except (ValueError, AttributeError):
        stored = {}
    if not isinstance(stored.get("method"), str):
        raise TrainingError(f"{path}: not the config of an afp-jax run")
    return stored


def _parse(text: str, like: Any) -> Any:
    if isinstance(like, tuple):
        return tuple(_parse(part.strip(), like[0]) for part in text.strip("()[], ").split(","))
    return BOOLEANS[text.lower()] if isinstance(like, bool) else type(like)(text)


def _over_defaults(given: Any, subject: str) -> ConfigDict:
    """Gives the keys that are left out their method's defaults. Errors start with `subject`."""
    if not isinstance(given, ConfigDict | Mapping):
        raise TrainingError(f"{subject}: must be a ConfigDict or a dict, and is of type {type(given).__name__}")
    values = dict(_flatten(given.to_dict() if isinstance(given, ConfigDict) else given))
    registry.require(name := values.get("method", registry.DEFAULT_METHOD), subject)
    config = registry.default_config(name)
    try:
        # A run's own `config.json` also records its code, which is no setting.
        config.lock().update_from_flattened_dict({k: v for k, v in values.items() if not k.startswith("custom.")})
    except (KeyError, AttributeError, TypeError, ValueError) as error:
        raise TrainingError(f"{subject}: {' '.join(str(error.args[0]).split())}") from error
    return config


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
