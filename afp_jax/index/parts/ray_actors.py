"""Keeps each part warm in actors of Ray, which restarts one that dies."""

import asyncio
import functools
import itertools
import random
import time
from collections.abc import Iterable, Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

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
    "memory": 1 << 20,  # Ray ignores the node that is chosen for an actor which asks for nothing at all.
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


class Replica:
    """The handle of an actor. Ray holds a call to one that is restarting for seconds, so that one is only pinged."""

    def __init__(self, part: Part, node: str) -> None:
        place = NodeAffinitySchedulingStrategy(node, soft=True)  # If that node dies, Ray chooses another.
        self._actor = PartActor.options(scheduling_strategy=place).remote(part, registry.FILES)  # type: ignore[attr-defined]
        self.ping = self._actor.ping.remote()  # It is None while the actor is known to be up.

    async def ask(self, question: Question[Answer]) -> Answer | AfpError | None:
        """Gives None if the actor is down."""
        try:
            if ping := self.ping:
                if not ray.wait([ping], timeout=0)[0]:
                    return None
                await ping
                self.ping = None
            return await self._watched(self._actor.ask.remote(question))
        except TimeoutError:
            ray.kill(self._actor, no_restart=False)
        except (ray.exceptions.RayActorError, ray.exceptions.OutOfMemoryError):
            pass
        self.ping = self._actor.ping.remote()
        return None

    async def _watched(self, reference: Any) -> Any:
        """Waits for an answer for as long as the actor is alive."""
        answer = asyncio.wrap_future(reference.future())
        try:
            while not (await asyncio.wait([answer], timeout=1))[0]:
                await asyncio.wait_for(self._actor.ping.remote(), SILENT_SECONDS)
            return answer.result()
        finally:
            answer.cancel()  # Its result would come to an event loop that has closed.


class Actors:
    """Asks all parts at once. A part's replicas share the questions at random, and stand in for each other."""

    def __init__(self, parts: Sequence[Part], replicas: int, wait_seconds: float) -> None:
        self._parts, self._wait_seconds, self._dice = parts, wait_seconds, random.Random(0)
        # The nodes take turns, so that a part's replicas do not share one. A head without CPUs gets none.
        cpus = ray_tasks.cpus()
        nodes = itertools.cycle([node for node in cpus if cpus[node]] or cpus)
        self._replicas = [[Replica(part, next(nodes)) for _ in range(replicas)] for part in parts]
        self._down_since: dict[int, float] = {}
        pings = [replica.ping for own in self._replicas for replica in own]
        ray.wait(pings, num_returns=len(pings), timeout=START_SECONDS)

    def __call__(self, numbers: Iterable[int], question: Question[Answer]) -> dict[int, Answer | AfpError]:
        numbers, turn = list(numbers), self._dice.getrandbits(32)

        async def ask_all() -> list[Answer | AfpError]:
            return await asyncio.gather(*(self._ask(number, question, turn) for number in numbers))

        return dict(zip(numbers, asyncio.run(ask_all()), strict=True))

    async def _ask(self, number: int, question: Question[Answer], turn: int) -> Answer | AfpError:
        first, replicas = turn % len(self._replicas[number]), self._replicas[number]
        while True:
            refusal = None
            for replica in replicas[first:] + replicas[:first]:
                if (answer := await replica.ask(question)) is None:
                    continue
                self._down_since.pop(number, None)
                if not isinstance(answer, AfpError):
                    return answer
                refusal = answer  # Another node may be able to read what this one cannot.
            if refusal:
                return refusal
            if time.monotonic() - self._down_since.setdefault(number, time.monotonic()) >= self._wait_seconds:
                return ClusterError(f"{self._parts[number].path}: its actor is down, and is being restarted")
            await asyncio.sleep(RETRY_SECONDS)
