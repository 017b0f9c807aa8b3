"""Runs one function over blocks of audio on all of this host's devices, or on the host itself."""

import collections
import copy
import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Self

import jax
import numpy as np

from afp_jax.machine import deadlock, forks
from afp_jax.machine.precision import full_precision

Job = tuple[tuple[np.ndarray, ...], Future[Any]]  # This holds a block, and the place for its result.


class DeviceMap:
    """Calls `function(*static, params, *block)` for each block. A device takes a whole block, so the results do not
    depend on how many devices there are, nor on the blocks of other threads that share its batch.
    """

    def __init__(self, function: Callable[..., Any], static: tuple[Any, ...], params: Any) -> None:
        self._function, (self._one, self._many) = function, _compiled(function, static)
        self._params = jax.device_put(params)
        # The blocks wait for the devices by their function and their shapes.
        self._waiting = collections.defaultdict[object, collections.deque[Job]](collections.deque)
        self._running = threading.Lock()
        # `jax.pmap` takes no compiler options. A CPU's devices share its cores, so one of them does as well as all.
        self._width = 1 if deadlock.is_possible() else jax.local_device_count()
        if self._width > 1:  # The parameters are copied to each device once, and not with every call.
            spread = jax.pmap(lambda params, _: params, in_axes=(None, 0), devices=jax.local_devices())
            self._copies = spread(jax.device_get(params), np.zeros(self._width))

    def of(self, static: tuple[Any, ...]) -> Self:
        """Gives a map with other static arguments, and the same copies of the parameters."""
        other = copy.copy(self)
        other._one, other._many = _compiled(self._function, static)
        return other

    def __call__(self, blocks: Sequence[tuple[np.ndarray, ...]]) -> list[Any]:
        """The blocks have one shape."""
        forks.require_working_jax()
        if self._width == 1 or not blocks:
            return jax.device_get([self._one(self._params, *block) for block in blocks])
        jobs: list[Job] = [(block, Future()) for block in blocks]
        waiting = self._waiting[self._many, *(array.shape for array in blocks[0])]
        waiting.extend(jobs)
        # While the devices work, other threads' blocks gather. Whoever comes next runs those beside its own.
        for _, result in jobs:
            while not result.done():
                with self._running:
                    if not result.done():
                        self._run([waiting.popleft() for _ in range(min(self._width, len(waiting)))])
        return [result.result() for _, result in jobs]

    def _run(self, jobs: Sequence[Job]) -> None:
        blocks, results = zip(*jobs, strict=True)
        try:
            if len(blocks) == 1:
                outputs = [jax.device_get(self._one(self._params, *blocks[0]))]
            else:
                padded = zip(*blocks, *itertools.repeat(blocks[-1], self._width - len(blocks)), strict=True)
                batch = jax.device_get(self._many(self._copies, *map(np.stack, padded)))
                outputs = [type(batch)(*row) for row in zip(*batch, strict=True)]
        except BaseException as error:  # No thread may be left waiting for its block.
            for result in results:
                result.set_exception(error)
            raise
        for result, output in zip(results, outputs, strict=False):
            result.set_result(output)

    def shapes(self, *block: np.ndarray) -> Any:
        return jax.eval_shape(self._one, self._params, *block)


class HostMap:
    """Stands in for `DeviceMap` where the function runs outside JAX."""

    def __init__(self, function: Callable[..., Any], static: tuple[Any, ...], params: Any) -> None:
        self._function, self._static, self._params = function, static, params

    def of(self, static: tuple[Any, ...]) -> Self:
        return type(self)(self._function, static, self._params)

    def __call__(self, blocks: Sequence[tuple[np.ndarray, ...]]) -> list[Any]:
        return [self._function(*self._static, self._params, *block) for block in blocks]

    def shapes(self, *block: np.ndarray) -> Any:
        return self([block])[0]


@functools.lru_cache(maxsize=32)
def _compiled(function: Callable[..., Any], static: tuple[Any, ...]) -> tuple[Any, Any]:
    bound = full_precision(functools.partial(function, *static))
    return jax.jit(bound, compiler_options=deadlock.compiler_options()), jax.pmap(bound, devices=jax.local_devices())
