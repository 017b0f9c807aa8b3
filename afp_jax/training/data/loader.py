"""Makes this host's rows of each batch ahead of the step that takes them."""

import collections
import contextlib
import functools
import gc
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from afp_jax.audio.simulation.distortions import Sources
from afp_jax.errors import TrainingError
from afp_jax.training.data.batches import Batcher
from afp_jax.training.data.corpus import Corpus
from afp_jax.training.mesh import assemble, own_rows


def load_batches(
    config: ConfigDict, batcher: Batcher, corpus: Corpus, mesh: Mesh, steps: range
) -> Generator[Sources, None, None]:
    """The batch of each of `steps`, on the devices. The next few are made while the caller works on this one."""
    crop = functools.partial(_crop, batcher, corpus, config.seed, own_rows(mesh, config.batch_size))
    made = _in_processes(crop, steps, config.loader_processes) if config.loader_processes else (crop(n) for n in steps)
    ahead = 3  # So many batches wait on the devices, and even out the time that cropping takes.
    with contextlib.closing(made), ThreadPoolExecutor(1) as thread:

        def fetch() -> Sources | None:
            rows = next(made, None)
            return rows and assemble(mesh, rows)

        upcoming = collections.deque(thread.submit(fetch) for _ in range(ahead))
        while batch := upcoming.popleft().result():
            upcoming.append(thread.submit(fetch))
            yield batch


def _crop(batcher: Batcher, corpus: Corpus, seed: int, rows: range, step: int) -> Sources:
    return batcher.crop(corpus, (seed, step), rows)


def _in_processes(crop: Callable[[int], Sources], steps: range, count: int) -> Generator[Sources, None, None]:
    if not steps:
        return
    try:
        import grain
    except ImportError:
        raise TrainingError("config.loader_processes needs Grain, which is for Linux; set it to 0") from None
    reading = grain.ReadOptions(num_threads=0, prefetch_buffer_size=0)  # Cropping holds Python's lock.
    dataset = grain.MapDataset.range(steps.start, steps.stop).map(crop).to_iter_dataset(reading)
    made = iter(dataset.mp_prefetch(grain.MultiprocessingOptions(count)))
    try:
        for _ in steps:
            yield jax.tree.map(np.array, next(made))  # A copy, so that the shared memory can go.
    finally:
        made.close()
        del made
        gc.collect()  # Grain's cycles hold the last blocks of it, which Python would report as leaked.
