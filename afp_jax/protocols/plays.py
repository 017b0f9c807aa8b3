"""Monitors each query of a benchmark whose queries hold many tracks."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path

from afp_jax.protocols.options import Options
from afp_jax.protocols.workdir import Workdir, stamped
from afp_jax.results import Play


def find(
    queries: Mapping[str, Path], references: Mapping[str, Path], workdir: Workdir, options: Options, warp: bool
) -> Iterator[tuple[str, str, Play]]:
    """Gives each play after the names of its query and its reference. The options may overrule `warp`."""
    index, _ = workdir.index(options.model, list(references.values()))
    names, warp = {str(path): name for name, path in references.items()}, warp if options.warp is None else options.warp

    def monitor(query: Path) -> list[dict[str, object]]:
        return list(map(dataclasses.asdict, index.monitor(query, min_confidence=options.min_confidence, warp=warp)))

    inputs = index.path.name, stamped(list(references.values())), options.min_confidence, warp
    for query, plays in zip(queries, workdir.each("monitoring", list(queries.values()), monitor, inputs), strict=True):
        yield from ((query, names[play["track"]], Play(**play)) for play in plays or [])
