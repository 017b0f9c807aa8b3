"""Compares the hash table with FAISS, Annoy and LSH on large indexes."""

from benchmarks.common import commands
from benchmarks.speed.lookups import compare, growth

if __name__ == "__main__":
    commands.run(__doc__, compare=compare, growth=growth)
