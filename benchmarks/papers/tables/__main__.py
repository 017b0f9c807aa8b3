"""Prints a paper's table for models that exist already. It trains nothing."""

from benchmarks.common import commands
from benchmarks.papers.tables import balanced_hash, bundles, dictionary_grid, key_sizes, lstm_distortions

if __name__ == "__main__":
    commands.run(
        __doc__,
        singh=balanced_hash,
        fujita=bundles,
        saravanou=dictionary_grid,
        panyapanuwat=key_sizes,
        wijesena=lstm_distortions,
    )
