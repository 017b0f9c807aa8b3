"""Fingerprints files on a Ray cluster: as tasks on its CPUs, and in an actor on each of its accelerators."""

import contextlib
import functools
import math
import queue
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import ray

from afp_jax.audio.inputs.streams import Choice
from afp_jax.errors import AudioError
from afp_jax.index import ingest
from afp_jax.machine import ray_tasks
from afp_jax.machine.ray_tasks import Reply
from afp_jax.methods import registry
from afp_jax.methods.saved import SavedModel
from afp_jax.store.files.records import Entry, Origin
from afp_jax.store.folder import Settings

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

ACCELERATOR_THREADS = 8  # So many files are decoded at once for one accelerator, whose model is the faster stage.
START_SECONDS = 120  # An accelerator that another job has taken meanwhile is not waited for any longer.


class SharedModel(NamedTuple):
    """A model in Ray's object store, so that a worker needs no folder of the index."""

    saved: Any
    settings: Settings
    method_files: tuple[str, ...]

    def read(self, path: Path, choice: Choice, origin: Origin) -> tuple[Entry, list[str]]:
        if origin.stamp:
            ray_tasks.require_visible(path)
        return ingest.read_file(_load(self), self.settings.layout, path, choice, origin, threading.Event())


class Readers(NamedTuple):
    """What one writer may use: a share of the CPUs, and the actors of the accelerators."""

    model: SharedModel
    cpus: float
    accelerators: list[Any]

    @classmethod
    def start(cls, saved: SavedModel, settings: Settings, cpus: float) -> Self:
        model, free = SharedModel(ray.put(saved), settings, tuple(registry.FILES)), ray.available_resources()
        kinds = [{"num_gpus": 1}] * int(free.get("GPU", 0)) + [{"resources": {"TPU": 1}}] * int(free.get("TPU", 0))
        actor_class: Any = ray.remote(_Accelerator)
        actors = [actor_class.options(num_cpus=0, max_concurrency=ACCELERATOR_THREADS, **one).remote() for one in kinds]
        starting = {actor.run.remote(functools.partial(_warm, model)): actor for actor in actors}
        started = ray.wait(list(starting), num_returns=len(starting), timeout=START_SECONDS)[0] if actors else []
        ready = []
        for reference in started:
            with contextlib.suppress(ray.exceptions.RayActorError):
                ray_tasks.result(reference)
                ready.append(starting[reference])
        return cls(model, cpus, ready)

    def describe(self, cpus: int) -> str:
        counts = {"CPU": cpus, "accelerator": len(self.accelerators)}
        return " and ".join(
            f"{count} {kind}{'s' * (count != 1)}" for kind, count in counts.items() if count or kind == "CPU"
        )

    def reader(self) -> ingest.Reader:
        """Each file takes the next free slot. A CPU has two, so that its next file is waiting for it."""
        slots: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for slot in self.accelerators * ACCELERATOR_THREADS + [None] * max(2, math.ceil(2 * self.cpus)):
            slots.put(slot)

        def read(path: Path, choice: Choice, origin: Origin, stop: threading.Event) -> tuple[Entry, list[str]]:
            call, actor = functools.partial(self.model.read, path.absolute(), choice, origin), slots.get()
            try:
                if actor:
                    with contextlib.suppress(ray.exceptions.RayActorError):
                        return ray_tasks.result(actor.run.remote(call), stop)
                    actor = None  # The accelerator is lost, and its slots go to the CPUs.
                return ray_tasks.result(ray_tasks.task.remote(call), stop)
            except ray_tasks.DEATHS as error:
                raise AudioError(f"{path}: {ray_tasks.DIED} while they read it") from error
            finally:
                slots.put(actor)

        return ingest.Reader(read, slots.qsize(), self.model.settings)


class _Accelerator:
    """A process keeps its device for life, which a task's worker cannot promise."""

    def __init__(self) -> None:
        ray_tasks.prepare_worker(on_cpu=False)

    def run(self, call: Any) -> Reply[Any]:
        return Reply(ray_tasks.attempt(call), [])


def _warm(model: SharedModel) -> None:
    _load(model)


@functools.lru_cache(1)
def _load(model: SharedModel) -> "AnyFingerprinter":
    registry.register_files(model.method_files)
    return ingest.load(ray.get(model.saved), "the index's model", verify=False)[0]
