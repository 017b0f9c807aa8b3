"""Runs one function over blocks of audio on all of this host's devices, or on the host itself."""

import collections
import contextlib
import copy
import functools
import itertools
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any, Self

import jax
import numpy as np

from afp_jax.machine import deadlock, forks
from afp_jax.machine.precision import full_precision

Job = tuple[tuple[np.ndarray, ...], Future[Any]]  # This holds a block, and the place for its result.


class _Queue:
    """While the devices work, the blocks of other threads gather here by their kind."""

    def __init__(self) -> None:
        self.waiting = collections.defaultdict[object, collections.deque[Job]](collections.deque)
        self._changed, self._is_busy = threading.Condition(), False

    def turns(self, kind: object, jobs: Sequence[Job], width: int) -> Generator[list[Job], None, None]:
        """Gives the caller a batch to run whenever the devices are free, until some thread has run all its `jobs`."""
        with self._changed:
            (waiting := self.waiting[kind]).extend(jobs)
        _, last = jobs[-1]
        while True:
            with self._changed:
                self._changed.wait_for(lambda: last.done() or not self._is_busy)
                if last.done():
                    return
                batch, self._is_busy = [waiting.popleft() for _ in range(min(width, len(waiting)))], True
            try:
                yield batch
            finally:
                with self._changed:
                    self._is_busy = False
                    self._changed.notify_all()


class DeviceMap:
    """Calls `function(*static, params, *block)` for each block. A device takes a whole block, so the results do not
    depend on how many devices there are, nor on the blocks of other threads that share its batch.
    """

    def __init__(self, function: Callable[..., Any], static: tuple[Any, ...], params: Any) -> None:
        self._function, (self._one, self._many) = function, _compiled(function, static)
        self._params = jax.device_put(params)
        self._queue = _Queue()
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
        kind = self._many, *(array.shape for array in blocks[0])
        with contextlib.closing(self._queue.turns(kind, jobs, self._width)) as turns:
            for batch in turns:
                self._run(batch)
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
