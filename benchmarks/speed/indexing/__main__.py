"""Measures the time and the memory that indexing takes."""

from benchmarks.common import commands
from benchmarks.speed.indexing import against_peer, long_file, many_files, stages

if __name__ == "__main__":
    commands.run(__doc__, peer=against_peer, stages=stages, long_file=long_file, many_files=many_files)
