"""A catalogue whose files are fingerprinted by Ray's workers, and whose parts are held by Ray's actors."""

import functools
import logging
from collections.abc import Sequence
from pathlib import Path

from afp_jax.audio.inputs.streams import Choice
from afp_jax.index.api import Index
from afp_jax.index.parts.api import Parts
from afp_jax.index.parts.part import Part
from afp_jax.index.parts.ray_actors import Actors
from afp_jax.index.parts.ray_readers import Readers
from afp_jax.index.parts.transport import Transport
from afp_jax.index.searcher_cache import Loaded
from afp_jax.machine import ray_tasks
from afp_jax.methods import registry
from afp_jax.results import Outcome
from afp_jax.text import counted

log = logging.getLogger("afp_jax")

CPUS_FOR_A_WRITER = 16  # A writer reads each file once for its digest, so a large cluster needs several.


class RayParts(Parts):
    """Each part has `replicas` actors. A search waits for one that is down until it has been so for `wait_seconds`."""

    def __init__(self, path: Path, count: int, replicas: int, wait_seconds: float) -> None:
        super().__init__(path, count)
        self._replicas, self._wait_seconds = replicas, wait_seconds

    def _add(self, shares: Sequence[tuple[Index, list[Path]]], choice: Choice, progress: bool) -> list[Outcome]:
        """One index is written here, so that only this node needs its disk. Parts are written by tasks."""
        first, cpus = shares[0][0], sum(ray_tasks.cpus().values())
        writers = min(len(shares), 1 + cpus // CPUS_FOR_A_WRITER)
        readers = Readers.start(first._folder.model(), first._folder.settings, cpus / writers)
        log.info("Fingerprinting on Ray, with %s", readers.describe(cpus))
        if len(shares) == 1:
            return first._add(shares[0][1], choice, progress, readers.reader())
        calls = (
            functools.partial(_write, part.path, [file.absolute() for file in files], choice, readers)
            for part, files in shares
        )
        done = counted(ray_tasks.each(calls, writers, cpus=0), "Indexing", "part", progress, len(shares))
        return [outcome for _, outcomes in sorted(done) for outcome in outcomes]

    def _transport(self, parts: Sequence[Part], loaded: Loaded) -> Transport:
        return Actors(parts, self._replicas, self._wait_seconds)


def _write(path: Path, files: Sequence[Path], choice: Choice, readers: Readers) -> list[Outcome]:
    ray_tasks.require_visible(path)
    registry.register_files(readers.model.method_files)
    return Index.open(path)._add(files, choice, False, readers.reader())
