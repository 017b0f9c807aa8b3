"""Measures how often labelled clips get the right track: from an index, over the WebSocket, or from audfprint."""

from benchmarks.accuracy import audfprint, listening, rates
from benchmarks.common import commands

if __name__ == "__main__":
    commands.run(__doc__, index=rates, listening=listening, audfprint=audfprint)
