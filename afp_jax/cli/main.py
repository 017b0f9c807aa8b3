"""Picks the subcommand, parses its flags, and turns errors into one sentence."""

import gc
import importlib
import importlib.metadata
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from absl import flags

from afp_jax.cli import environment
from afp_jax.cli.common import INTERRUPTED
from afp_jax.errors import AfpError, OptionError, PreemptedError
from afp_jax.machine import cluster, hardware
from afp_jax.methods import registry

log = logging.getLogger("afp_jax")

COMMANDS = {
    "demo": "Index some music, then find degraded clips of it.",
    "index": "Create an index, or add tracks to one.",
    "search": "Name the track that each clip comes from, and the place in it.",
    "compare": "Say what two files share, and how they line up. It needs no index.",
    "serve": "Answer over HTTP, with a page that listens to the microphone.",
    "evaluate": "Measure indexes on distorted clips of their music, or on labelled clips.",
    "benchmark": "Run one of the field's benchmarks on its data set.",
    "monitor": "List the plays in long recordings or live streams.",
    "report": "Add up logs of plays, by track, station and day.",
    "duplicates": "List the pairs of tracks that share audio.",
    "list": "List the tracks of an index.",
    "info": "Show an index's model and size.",
    "remove": "Remove tracks from an index.",
    "merge": "Copy the tracks of other indexes into one.",
    "reindex": "Move an index to another model or storage, from its tracks' files.",
    "check": "Verify every stored byte of an index.",
    "backup": "Copy an index, even while it is being written to.",
    "repair": "Rebuild an index's database from its shards, and put its model back.",
    "export": "Write an index's fingerprints as NumPy files.",
    "prepare": "Turn a folder of audio into a data set for training.",
    "train": "Train a model, or resume a run.",
    "doctor": "Check this machine's or cluster's devices before a long run.",
}
HELP_FLAGS = {"-h", "-help", "--help"}
FAILED, MISUSED, PIPE_CLOSED, TERMINATED = 1, 2, 141, 143


def run(command: str | None = None) -> NoReturn:
    """The entry point of `afp`, and of a launcher that fixes the `command`."""
    environment.prepare_process()
    status = main([command, *sys.argv[1:]] if command else sys.argv[1:])
    gc.collect()
    gc.freeze()  # Without this, Python would search all of JAX for garbage several times as it exits.
    sys.exit(status)


def main(arguments: Sequence[str]) -> int:
    """Runs one command, and returns its exit status."""
    with environment.messages_on_stderr():
        try:
            with hardware.naming_faults():
                status = _dispatch(*arguments)
            sys.stdout.flush()
        except (flags.Error, OptionError) as error:
            log.error("%s (see `afp %s--help`)", error, f"{arguments[0]} " if arguments[0] in COMMANDS else "")
            return MISUSED
        except PreemptedError as error:
            log.info("%s", error)
            return TERMINATED
        except AfpError as error:
            logging.getLogger().info("Where the error came from:", exc_info=error)  # Only --verbose shows this.
            log.error("%s", error)
            cluster.abandon(FAILED)
            return FAILED
        except KeyboardInterrupt:
            log.error("interrupted; what was saved is kept, and the same command goes on from there")
            cluster.abandon(INTERRUPTED)
            return INTERRUPTED
        except OSError as error:  # Standard output is closed, or its disk is full.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno() if sys.__stdout__ else 1)
            if isinstance(error, BrokenPipeError):
                return PIPE_CLOSED
            log.error("%s: %s", error.filename or "cannot write the results", error.strerror or error)
            return FAILED
    return status


def load(name: str) -> tuple[ModuleType, flags.FlagValues]:
    """Imports a command's module, and defines its flags."""
    command, values = importlib.import_module(f"afp_jax.cli.{name}"), flags.FlagValues()
    command.define_flags(values)
    method_help = "A Python file to run first, which calls afp_jax.register_method. Repeat the flag for several."
    flags.DEFINE_multi_string("method_file", [], method_help, flag_values=values)
    values["method_file"].help = method_help
    flags.DEFINE_bool("verbose", False, "Show the libraries' logs, and an error's traceback.", flag_values=values)
    return command, values


def describe(flag: flags.Flag) -> str:
    """Gives a flag's help with its default."""
    has_none = flag.default is None or flag.default is False or flag.default == []
    return flag.help + ("" if has_none else f" (default: {flag.default})")


def _dispatch(name: str = "--help", *arguments: str) -> int:
    if name in {*HELP_FLAGS, "help"}:
        print(_overview())
        return 0
    if name == "--version":
        print(f"afp-jax {importlib.metadata.version('afp-jax')}")
        return 0
    if name not in COMMANDS:
        raise flags.Error(f"{name!r} is not a command; the commands are {', '.join(COMMANDS)}")
    command, values = load(name)
    if HELP_FLAGS & set(arguments[: arguments.index("--") if "--" in arguments else None]):
        print(_help(command, values))
        return 0
    parse = getattr(command, "parse", lambda values, arguments: values(["afp", *arguments])[1:])
    try:
        positional = parse(values, arguments)
    except UnicodeError:
        raise flags.Error("a --flagfile is not UTF-8 text") from None
    environment.show_library_logs(values.verbose)
    if name != "train":
        hardware.take_memory_as_needed()
    address = values.ray if "ray" in values else None
    if address is None and any(flag in values and values[flag].present for flag in ("replicas", "wait_seconds")):
        raise flags.Error("--replicas and --wait_seconds need --ray")
    if "distributed" in values and values.distributed:
        if address is not None:
            raise flags.Error("--ray takes no --distributed")
        environment.keep_libraries_off_stdout(values.verbose)
        cluster.join()
    for path in values.method_file:
        registry.register_file(path)
    if address is None:
        return command.run(values, positional)
    from afp_jax.machine import ray_cluster

    with ray_cluster.joined(address, values.verbose):
        return command.run(values, positional)


def _overview() -> str:
    lines = (f"  {name:12}{summary}" for name, summary in COMMANDS.items())
    return "\n".join(
        ["Usage: afp COMMAND [FLAGS] [PATHS]\n", *lines, "\n`afp COMMAND --help` shows a command's flags."]
    )


def _help(command: ModuleType, values: flags.FlagValues) -> str:
    lines = [command.__doc__ or "", "Flags:"]
    for name in values:
        lines += [f"  --{name}", flags.text_wrap(describe(values[name]), 100, " " * 6)]
    return "\n".join(lines)
