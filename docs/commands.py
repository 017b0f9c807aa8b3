"""Writes reference/commands.md from the commands' own help. `make commands` runs it."""

import collections
import re
from pathlib import Path

from absl import flags

from afp_jax.cli import main

PAGE = Path(__file__).parent / "reference/commands.md"
INTRODUCTION = """# Commands

`make commands` writes this page from `afp COMMAND --help`. Flags may come before or after paths, or from a \
`--flagfile`. Every command takes `--method_file` and `--verbose`. \
[Output](output.md) has the JSON and the exit statuses.
"""
EVERYWHERE = ("method_file", "verbose")


def render() -> str:
    """A flag that means the same in several commands is described once."""
    commands = {name: main.load(name) for name in main.COMMANDS}
    rows = {name: {flag: _row(values[flag]) for flag in values} for name, (_, values) in commands.items()}
    uses = collections.Counter(row for own in rows.values() for row in own.values())
    most_used = {flag: row for row, count in reversed(uses.most_common()) if count > 1 for flag in [row.split("`")[1]]}
    shared = sorted(most_used.values())
    sections = [INTRODUCTION, "## Shared flags\n", _table(shared)]
    for name, (module, _) in commands.items():
        usage, *paragraphs = (module.__doc__ or "").partition("\nExample")[0].strip().split("\n\n")
        sections += [f"## afp {name}\n", f"```text\n{_unindented(usage)}\n```\n"]
        sections += [" ".join(paragraph.split()) + "\n" for paragraph in paragraphs]
        if own := [row for row in rows[name].values() if row not in shared]:
            sections.append(_table(own))
        unnamed = [flag for flag, row in rows[name].items() if row in shared and f"--{flag}" not in usage]
        if more := [f"`--{flag}`" for flag in unnamed if flag not in EVERYWHERE]:
            sections.append(f"Also {', '.join(more)}.\n")
    return "\n".join(sections)


def _unindented(usage: str) -> str:
    return "\n".join(line[len("Usage: ") :] for line in usage.splitlines())


def _row(flag: flags.Flag) -> str:
    text = re.sub(r"^<(.*?)>:", lambda choices: f"One of {choices[1].replace('|', ', ')}.", main.describe(flag))
    return f"| `--{flag.name}` | {text} |"


def _table(rows: list[str]) -> str:
    return "\n".join(["| flag | meaning |", "|---|---|", *rows, ""])


if __name__ == "__main__":
    PAGE.write_text(render())
