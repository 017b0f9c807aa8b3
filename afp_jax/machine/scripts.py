"""Runs a Python file that the user has named on the command line, such as a config or a method."""

import os
import sys
import traceback
import types
import zlib

from afp_jax.machine import hardware


class ScriptError(Exception):
    """A file cannot be run. The message completes a sentence that names the file."""


def run(name: str) -> types.ModuleType:
    """Runs a file as a module. As for a script, it may import the files beside it."""
    path = os.path.abspath(os.path.expanduser(name))
    # Dataclasses and pickle look a class's module up, so it needs a name that no other module has.
    module = types.ModuleType(f"afp_script_{zlib.crc32(os.fsencode(path)):08x}")
    module.__file__ = path
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError as error:
        raise ScriptError(f"cannot be read: {error.strerror or error}") from error
    sys.modules[module.__name__] = module
    if os.path.dirname(path) not in sys.path:
        sys.path.append(os.path.dirname(path))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:  # It is the user's own code.
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
        where = f" at line {lines[-1]}" if lines else ""
        raise ScriptError(f"fails{where} ({type(error).__name__}: {hardware.first_line(error)})") from error
    return module
