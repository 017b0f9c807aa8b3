"""Keeps each part warm in actors of Ray, which restarts one that dies."""

import asyncio
import functools
import itertools
import time
from collections.abc import Iterable, Sequence
from typing import Any

import ray

from afp_jax.errors import AfpError, ClusterError
from afp_jax.index.parts.part import Part
from afp_jax.index.parts.transport import Answer, Question
from afp_jax.index.searchable import SEARCH_THREADS
from afp_jax.machine import ray_tasks
from afp_jax.methods import registry

RETRY_SECONDS = 0.1
# A search may take any time, so a slow actor is asked whether it is alive. It is restarted if it says nothing for this
# long. A node that has lost its power or its network is found out in this way too.
SILENT_SECONDS = 10.0
START_SECONDS = 300.0  # All actors start at once, which may take a busy cluster this long.
OPTIONS: dict[str, Any] = {
    "num_cpus": 0,  # Parts may outnumber the CPUs, and none may wait for a place.
    "scheduling_strategy": "SPREAD",
    "max_restarts": -1,
    "max_concurrency": SEARCH_THREADS,
    "concurrency_groups": {"pings": 1},
}


@ray.remote(**OPTIONS)
class PartActor:
    """Holds one replica of a part."""

    def __init__(self, part: Part, method_files: Sequence[str]) -> None:
        ray_tasks.prepare_worker(on_cpu=True)
        self._part, self._registered = part, ray_tasks.attempt(functools.partial(registry.register_files, method_files))

    def ask(self, question: Question[Answer]) -> Answer | AfpError:
        return self._registered or ray_tasks.attempt(functools.partial(question, self._part))

    @ray.method(concurrency_group="pings")
    def ping(self) -> None:
        """Returns at once, however busy the actor is."""


class Actors:
    """A transport that asks all parts at once. A part's replicas take turns, and stand in for each other."""

    def __init__(self, parts: Sequence[Part], replicas: int, wait_seconds: float) -> None:
        self._parts, self._wait_seconds, self._turns = parts, wait_seconds, itertools.count()
        # Ray spreads actors over the nodes in the order of their making, which parts a part's replicas.
        remote = PartActor.remote  # type: ignore[attr-defined]
        self._actors = [[remote(part, registry.FILES) for _ in range(replicas)] for part in parts]
        self._down_since: dict[int, float] = {}
        pings = [actor.ping.remote() for own in self._actors for actor in own]
        ray.wait(pings, num_returns=len(pings), timeout=START_SECONDS)

    def __call__(self, numbers: Iterable[int], question: Question[Answer]) -> dict[int, Answer | AfpError]:
        numbers, turn = list(numbers), next(self._turns)

        async def ask_all() -> list[Answer | AfpError]:
            return await asyncio.gather(*(self._ask(number, question, turn) for number in numbers))

        return dict(zip(numbers, asyncio.run(ask_all()), strict=True))

    async def _ask(self, number: int, question: Question[Answer], turn: int) -> Answer | AfpError:
        first, actors = turn % len(self._actors[number]), self._actors[number]
        while True:
            answer: Answer | AfpError | None = None
            for actor in actors[first:] + actors[:first]:
                try:
                    answer = await _watched(actor, actor.ask.remote(question))
                except (ray.exceptions.RayActorError, ray.exceptions.OutOfMemoryError, TimeoutError):
                    continue
                self._down_since.pop(number, None)
                if not isinstance(answer, AfpError):  # Another node may be able to read what this one cannot.
                    return answer
            if isinstance(answer, AfpError):
                return answer
            if time.monotonic() - self._down_since.setdefault(number, time.monotonic()) >= self._wait_seconds:
                return ClusterError(f"{self._parts[number].path}: its actor is down, and is being restarted")
            await asyncio.sleep(RETRY_SECONDS)


async def _watched(actor: Any, reference: Any) -> Any:
    """Waits for an actor's answer for as long as the actor is alive."""
    answer = asyncio.ensure_future(reference)
    try:
        while not (await asyncio.wait([answer], timeout=1))[0]:
            await asyncio.wait_for(actor.ping.remote(), SILENT_SECONDS)
        return answer.result()
    except TimeoutError:
        ray.kill(actor, no_restart=False)
        raise
    finally:
        answer.cancel()
