"""Paths that may lie in a Cloud Storage bucket."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from afp_jax.machine import durable

if TYPE_CHECKING:
    from etils import epath

AnyPath: TypeAlias = "Path | epath.Path"
PREFIX = "gs://"


def is_remote(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).startswith(PREFIX)


def locate(name: str | os.PathLike[str]) -> AnyPath:
    """The path of this name. Only one in a bucket needs etils, which is slow to import."""
    if not is_remote(name):
        return Path(os.path.expanduser(name))
    from etils import epath

    return epath.Path(name)


def exists(path: AnyPath) -> bool:
    """Tells whether a path exists. As for `os.path.exists`, a name that cannot exist does not."""
    return path.exists() if is_remote(path) else os.path.exists(path)


def write(path: AnyPath, contents: bytes) -> None:
    """Writes all of a file or nothing, as an object in a bucket does by itself."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if is_remote(path):
        path.write_bytes(contents)
    else:
        durable.write(Path(path), [contents])
