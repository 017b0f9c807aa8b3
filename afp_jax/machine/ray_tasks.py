"""Runs our functions on Ray's workers, and brings back their messages and errors as if they had run here."""

import functools
import itertools
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import ray

from afp_jax.errors import AfpError, ClusterError
from afp_jax.machine import hardware, process

log = logging.getLogger("afp_jax")

Value = TypeVar("Value")
RETRIES = 3  # A task that has taken this many more workers down with it is itself the cause.


class Reply(NamedTuple, Generic[Value]):
    """What a call gave or raised, and the level and the text of each message that it logged."""

    outcome: Value | AfpError
    messages: list[tuple[int, str]]

    def unwrap(self) -> Value:
        for level, message in self.messages:
            log.log(level, "%s", message)
        if isinstance(self.outcome, AfpError):
            raise self.outcome
        return self.outcome


@functools.cache
def prepare_worker(on_cpu: bool) -> None:
    """A worker that was given no accelerator must not take one that another was given."""
    process.tune()
    hardware.take_memory_as_needed()
    if on_cpu:
        os.environ["JAX_PLATFORMS"] = "cpu"


def attempt(call: Callable[[], Value]) -> Value | AfpError:
    """Gives an error as a value, since Ray would bury its sentence in a traceback."""
    try:
        with hardware.naming_faults():
            return call()
    except AfpError as error:
        return error


@ray.remote(max_retries=RETRIES)
def task(call: Callable[[], Any]) -> Reply[Any]:
    """Makes a call on some CPU of the cluster. If its worker dies, Ray makes it again."""
    prepare_worker(on_cpu=True)
    messages = _Messages()
    log.setLevel(logging.INFO)
    log.addHandler(messages)
    try:
        return Reply(attempt(call), messages.kept)
    finally:
        log.removeHandler(messages)


def result(reference: Any, stop: threading.Event | None = None) -> Any:
    """Waits for a `Reply`, or until `stop` is set."""
    while not ray.wait([reference], timeout=0.2)[0]:
        if stop and stop.is_set():
            raise futures.CancelledError
    try:
        return ray.get(reference).unwrap()
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, ImportError | ray.exceptions.RaySystemError) or "import" in str(error.cause):
            raise ClusterError("a Ray node cannot import afp-jax; install the same version on every node") from error
        raise


def each(calls: Iterable[Callable[[], Value]], at_once: int, cpus: int) -> Iterator[tuple[int, Value]]:
    """Makes each call as a task that takes so many `cpus`, and gives its number and its value as it finishes."""
    waiting, running = enumerate(calls), dict[Any, int]()
    while True:
        for number, call in itertools.islice(waiting, at_once - len(running)):
            running[task.options(num_cpus=cpus).remote(call)] = number
        if not running:
            return
        for reference in ray.wait(list(running), timeout=0.2)[0]:
            try:
                yield running.pop(reference), result(reference)
            except DEATHS as error:
                raise ClusterError(f"{DIED}; the same command goes on from what was saved") from error


def cpus() -> dict[str, int]:
    """Counts the CPUs of each node that is alive, by its id."""
    return {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}


def require_visible(path: Path) -> None:
    """Call this on a worker, for a path that the command itself has seen."""
    if not os.path.lexists(path):
        raise ClusterError(
            f"{path}: is not on the Ray node {socket.gethostname()}; all nodes must see it under the same path"
        )


DEATHS = (ray.exceptions.WorkerCrashedError, ray.exceptions.NodeDiedError, ray.exceptions.OutOfMemoryError)
DIED = f"{RETRIES + 1} Ray workers died in turn, or ran out of memory"


class _Messages(logging.Handler):
    """Keeps what a task logs, for the process that waits for it."""

    def __init__(self) -> None:
        super().__init__()
        self.kept: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append((record.levelno, record.getMessage()))
