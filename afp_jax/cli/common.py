"""Flags and checks that several commands share."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from absl import flags

from afp_jax import cluster
from afp_jax.cli import output
from afp_jax.index import Index
from afp_jax.results import Outcome

if TYPE_CHECKING:
    from etils import epath


def define_index_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string("index", None, "The folder of the index. Required.", flag_values=values)
    flags.DEFINE_enum("format", "text", ["text", "jsonl"], "Text for people, or JSON Lines.", flag_values=values)


def define_distributed_flag(values: flags.FlagValues) -> None:
    flags.DEFINE_bool("distributed", False, "Run as one process of a cluster: see docs/pods.md.", flag_values=values)


def location(values: flags.FlagValues, name: str) -> "epath.Path":
    """The value of a required flag that may name a bucket."""
    from etils import epath

    local, given = folder(values, name), getattr(values, name)
    if "://" in given and not given.startswith("gs://"):
        raise flags.Error(f"--{name} must be a folder or a gs:// path")
    return epath.Path(given if "://" in given else local)


def locate_index(values: flags.FlagValues) -> tuple[type[Index], Path]:
    """Under --distributed, this process's part of the index."""
    if not cluster.has_joined():
        return Index, folder(values, "index")
    from afp_jax import parts

    return parts.Part, parts.own_folder(folder(values, "index"))


def folder(values: flags.FlagValues, name: str) -> Path:
    """The value of a required flag. A shell leaves the `~` of `--flag=~/path` alone."""
    if not getattr(values, name):
        raise flags.Error(f"--{name} is required")
    return Path(os.path.expanduser(getattr(values, name)))


def need_arguments(arguments: Sequence[str], what: str) -> None:
    if not arguments:
        raise flags.Error(f"name at least one {what}")


def refuse_arguments(arguments: Sequence[str]) -> None:
    if arguments:
        raise flags.Error(f"unexpected argument {arguments[0]!r}")


def open_index(values: flags.FlagValues) -> Index:
    kind, path = locate_index(values)
    return kind.open(path)


def report(values: flags.FlagValues, index: Index, outcomes: Sequence[Outcome]) -> int:
    """Prints what a change to an index did, and returns the exit status."""
    if values.format == "jsonl":
        for outcome in outcomes:
            output.print_json({key: value for key, value in dataclasses.asdict(outcome).items() if value is not None})
    else:
        print(output.summary(outcomes, index.info()))
    return int(any(outcome.error for outcome in outcomes))
