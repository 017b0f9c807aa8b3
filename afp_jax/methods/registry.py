"""The methods by name. Each is imported when asked for, since that imports JAX.

A stored model holds a method's name and never its code. Only a program, an installed package or a flag adds a name.
"""

import importlib.metadata
import os
import pkgutil
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from afp_jax.errors import AfpError, ModelError, OptionError
from afp_jax.machine import scripts

if TYPE_CHECKING:
    from ml_collections import ConfigDict

    from afp_jax.methods.base import Method

DEFAULT_METHOD = "balanced-hash"
ENTRY_POINTS = "afp_jax.methods"
METHODS: "dict[str, str | type[Method]]" = {
    "balanced-hash": "afp_jax.methods.balanced_hash:BalancedHash",
    "nafp": "afp_jax.methods.nafp:Nafp",
    "lstm-autoencoder": "afp_jax.methods.lstm_autoencoder:LstmAutoencoder",
    "landmarks": "afp_jax.methods.landmarks:Landmarks",
    "ush": "afp_jax.methods.ush:Ush",
    "dictionary": "afp_jax.methods.dictionary:Dictionary",
}
SHIPPED_METHODS = tuple(METHODS)
FILES: list[str] = []  # These files have registered methods. A worker in another process must run them too.


def register_method(name: str, method: "type[Method]") -> None:
    """Makes a method of your own known to this process. A second call with the same name replaces the first.

    Args:
      name: What configs, models and indexes call the method: letters, digits, ".", "_" and "-".
      method: A class that follows `VectorMethod` or `KeyMethod`, or what `from_encoder` or `from_function` gives.

    Raises:
      ModelError: The class lacks a part of its protocol.
      ValueError: The name is not allowed, or is that of a shipped method.
    """
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", name)):
        raise OptionError(f"a method's name is made of letters, digits, '.', '_' and '-', which {name!r} is not")
    if name in SHIPPED_METHODS:
        raise OptionError(f"{name} is a shipped method, so yours needs another name")
    METHODS[name] = _checked(name, method)


def register_file(name: str) -> None:
    """Runs a Python file that the user has named, for the methods that it registers."""
    before = dict(METHODS)
    try:
        scripts.run(name)
    except scripts.ScriptError as error:
        raise ModelError(f"{name}: {error}") from error
    if before == METHODS:
        raise ModelError(f"{name}: registers no method; it must call afp_jax.register_method(NAME, METHOD)")
    FILES.append(os.path.abspath(os.path.expanduser(name)))


def register_files(paths: Iterable[str]) -> None:
    """Runs those of another process's `FILES` that this one has not run yet."""
    for path in paths:
        if path not in FILES:
            register_file(path)


def names() -> list[str]:
    """Lists the shipped methods, the registered ones, and those of installed packages."""
    return list(dict.fromkeys([*METHODS, *sorted(importlib.metadata.entry_points(group=ENTRY_POINTS).names)]))


def is_method(name: object) -> bool:
    """Tells whether this is a method's name. It imports none of them."""
    return isinstance(name, str) and (name in METHODS or name in names())


def require(name: str, source: object) -> None:
    """Says how to provide a method that `source` names, if this process does not know it."""
    if not is_method(name):
        raise ModelError(
            f"{source}: its method, {name}, is not registered; install the package that provides it, name its Python "
            "file with --method_file, or call afp_jax.register_method"
        )


def method_class(name: str) -> "type[Method]":
    """Imports the method of this name."""
    if name not in METHODS:
        METHODS[name] = _installed(name)
    method = METHODS[name]
    return pkgutil.resolve_name(method) if isinstance(method, str) else method


def default_config(name: str) -> "ConfigDict":
    """Gives a method's recipe, under the name that it is registered by. A subclass has inherited another."""
    config = method_class(name).default_config()
    sections = ("model", "optimizer", "data", "distortions", "calibration")
    if not (hasattr(config, "to_dict") and all(section in config for section in sections)):
        raise ModelError(f"{name}: default_config must give base_config() with a section named model")
    config.method = name
    return config


def _installed(name: str) -> "type[Method]":
    require(name, "the config")
    points = importlib.metadata.entry_points(group=ENTRY_POINTS, name=name)
    if len(values := sorted({point.value for point in points})) > 1:
        raise ModelError(f"{name}: is provided by several packages ({', '.join(values)}); uninstall all but one")
    try:
        return _checked(name, points[name].load())
    except AfpError:
        raise
    except Exception as error:  # It is another package's code.
        raise ModelError(f"{name}: its entry point, {values[0]}, cannot be imported: {error!r}") from error


def _checked(name: str, method: "type[Method]") -> "type[Method]":
    if not isinstance(method, type):
        raise ModelError(
            f"{name}: a method is a class, and this is of type {type(method).__name__}; afp_jax.methods.from_encoder "
            "makes one of a Flax module, and from_function of a function"
        )
    needed = ["default_config", "from_settings", "init", *(["tables"] if hasattr(method, "keys") else ["embed"])]
    if missing := [part for part in needed if not callable(getattr(method, part, None))]:
        raise ModelError(f"{name}: the class {method.__name__} lacks {' and '.join(missing)}, which a method needs")
    return method
