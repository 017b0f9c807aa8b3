"""Measures what a step of training costs."""

from benchmarks.common import commands
from benchmarks.speed.training import loader, memory, step

if __name__ == "__main__":
    commands.run(__doc__, step=step, loader=loader, memory=memory)
