"""Flags and checks that several commands share."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from absl import flags

from afp_jax.cli import output
from afp_jax.errors import StoreError
from afp_jax.index import Index, scope
from afp_jax.index.parts import folders
from afp_jax.index.parts.api import Parts
from afp_jax.machine import cluster
from afp_jax.matching.calibration import MIN_CONFIDENCE
from afp_jax.methods.registry import SHIPPED_METHODS
from afp_jax.results import Outcome
from afp_jax.store.folder import is_vacant

if TYPE_CHECKING:
    from etils import epath


INTERRUPTED = 130
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
MODEL_HELP = (
    f"A method ({', '.join(SHIPPED_METHODS)}, or your own); the folder of a run, a checkpoint, an index or a saved "
    "model; or hf://USER/REPO."
)


def define_index_flags(values: flags.FlagValues, *more_formats: str) -> None:
    flags.DEFINE_string("index", None, "The folder of the index. Required.", flag_values=values)
    define_format_flag(values, *more_formats)


def define_format_flag(values: flags.FlagValues, *more_formats: str) -> None:
    formats = ["text", "jsonl", *more_formats]
    flags.DEFINE_enum("format", "text", formats, "Text is for people, and jsonl is JSON Lines.", flag_values=values)


def define_confidence_flag(values: flags.FlagValues, what: str) -> None:
    flags.DEFINE_float("min_confidence", MIN_CONFIDENCE, f"The least that makes {what}.", flag_values=values)
    flags.register_validator("min_confidence", lambda value: 0 <= value <= 1, "must lie between 0 and 1", values)


def define_warp_flag(values: flags.FlagValues) -> None:
    warp_help = "Also try other speeds, tempos and pitches, from 0.65 to 1.5. It is slower."
    flags.DEFINE_bool("warp", False, warp_help, flag_values=values)


def define_stream_flag(values: flags.FlagValues) -> None:
    stream_help = "The sound track of a file that has several, counted from 0. By default, the one that a player takes."
    flags.DEFINE_integer("stream", None, stream_help, lower_bound=0, flag_values=values)
    channel_help = "The one channel to hear, counted from 0. By default, the channels are mixed."
    flags.DEFINE_integer("channel", None, channel_help, lower_bound=0, flag_values=values)


def define_scope_flags(values: flags.FlagValues) -> None:
    where_help = "FIELD=VALUE limits it to the tracks with that value. Repeat it for more fields, or for other values."
    flags.DEFINE_multi_string("where", [], where_help, flag_values=values)
    values["where"].help = where_help
    flags.DEFINE_string("under", None, "Limits it to the tracks under this folder.", flag_values=values)


def scope_options(values: flags.FlagValues) -> dict[str, Any]:
    return {"where": scope.parse(values.where), "under": values.under}


def standard_input() -> BinaryIO:
    if os.isatty(0):
        raise flags.Error("- reads a pipe, but standard input is a terminal")
    try:
        # Unbuffered, since Python cannot exit while a thread waits in a buffered read.
        return open(0, "rb", buffering=0, closefd=False)
    except OSError as error:
        raise flags.Error(f"- reads standard input, which cannot be opened: {error.strerror}") from error


def define_plot_flag(values: flags.FlagValues, what: str) -> None:
    flags.DEFINE_string("plot", None, f"Draws {what} in this file: {', '.join(PLOT_SUFFIXES)}.", flag_values=values)


def plot_path(values: flags.FlagValues) -> Path | None:
    """Checked before the work, which may take hours."""
    if values.plot is None:
        return None
    path = folder(values, "plot")
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise flags.Error(f"--plot must end in one of {', '.join(PLOT_SUFFIXES)}")
    if not path.parent.is_dir():
        raise flags.Error(f"--plot names a folder that does not exist, {path.parent}")
    return path


def define_distributed_flag(values: flags.FlagValues) -> None:
    flags.DEFINE_bool("distributed", False, "Run as one process of JAX's distributed runtime.", flag_values=values)


def location(values: flags.FlagValues, name: str) -> "epath.Path":
    """The value of a required flag that may name a bucket."""
    from etils import epath

    local, given = folder(values, name), getattr(values, name)
    if "://" in given and not given.startswith("gs://"):
        raise flags.Error(f"--{name} must be a folder or a gs:// path")
    return epath.Path(given if "://" in given else local)


def define_ray_flag(values: flags.FlagValues) -> None:
    ray_help = "Spreads the work over a Ray cluster: HOST:PORT of its head, auto, or local to start one here."
    flags.DEFINE_string("ray", None, ray_help, flag_values=values)


def define_actor_flags(values: flags.FlagValues) -> None:
    define_ray_flag(values)
    flags.DEFINE_integer("replicas", 1, "With --ray, the actors that hold each part.", 1, flag_values=values)
    wait_help = "With --ray, how long answers wait for a part that is down, before they go without it."
    flags.DEFINE_float("wait_seconds", 20.0, wait_help, 0, flag_values=values)


def define_parts_flag(values: flags.FlagValues) -> None:
    parts_help = "Splits a new catalogue into so many parts, each an ordinary index."
    flags.DEFINE_integer("parts", None, parts_help, 1, folders.MAX_PARTS, flag_values=values)


def parts(values: flags.FlagValues) -> Parts | None:
    """Gives the catalogue that --index names if it is in parts, is to be, or is to be held by a cluster."""
    path, wanted = folder(values, "index"), values.parts if "parts" in values else None
    if cluster.has_joined():
        from afp_jax.index.parts.on_jax import JaxParts

        if wanted:
            raise flags.Error("--parts takes no --distributed, which makes a part for each process")
        return JaxParts(path)
    count = folders.count_in(path)
    if wanted and wanted != count and not is_vacant(path):
        state = f"has {output.count(count, 'part')}" if count else "is not in parts"
        raise StoreError(f"{path}: {state}; leave out --parts, or `afp merge --parts={wanted}` it into a new folder")
    if "ray" in values and values.ray is not None:
        from afp_jax.index.parts.on_ray import RayParts

        actors = (values.replicas, values.wait_seconds) if "replicas" in values else (1, 0)
        return RayParts(path, wanted or count, *actors)
    return Parts(path, wanted or count) if wanted or count else None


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


def open_catalogue(values: flags.FlagValues) -> Index | Parts:
    return parts(values) or open_index(values)


def open_index(values: flags.FlagValues) -> Index:
    return Index.open(folder(values, "index"))


def report(values: flags.FlagValues, index: Index | Parts, outcomes: Sequence[Outcome]) -> int:
    """Prints what a change to an index did, and returns the exit status."""
    if values.format == "jsonl":
        for outcome in outcomes:
            output.print_json({key: value for key, value in dataclasses.asdict(outcome).items() if value is not None})
    else:
        print(output.summary(outcomes, index.info()))
    return int(any(outcome.error for outcome in outcomes))
