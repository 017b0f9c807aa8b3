"""Joins the benchmarks that answer one question into one command."""

import argparse
from types import ModuleType


def run(description: str | None, **parts: ModuleType) -> None:
    """Each part is a module with `define(parser)` and `run(arguments)`, and its name is the command's first word."""
    parser = argparse.ArgumentParser(description=description)
    choices = parser.add_subparsers(required=True)
    for name, part in parts.items():
        text = (part.__doc__ or "").replace("%", "%%")
        own = choices.add_parser(
            name,
            help=text.partition("\n")[0],
            description=part.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        part.define(own)
        own.set_defaults(run=part.run, error=own.error)
    arguments = parser.parse_args()
    arguments.run(arguments)
