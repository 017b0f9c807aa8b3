"""Runs one function over blocks of audio on all of this host's devices, or on the host itself."""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np

from afp_jax.machine import deadlock, forks
from afp_jax.machine.precision import full_precision


class DeviceMap:
    """Calls `function(*static, params, *block)` for each block. A device takes a whole block, so the results do not
    depend on how many devices there are.
    """

    def __init__(self, function: Callable[..., Any], static: tuple[Any, ...], params: Any) -> None:
        self._function, (self._one, self._many) = function, _compiled(function, static)
        self._params = jax.device_put(params)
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
        if self._width == 1 or len(blocks) <= 1:
            return jax.device_get([self._one(self._params, *block) for block in blocks])
        padded = [*blocks, *itertools.repeat(blocks[-1], -len(blocks) % self._width)]
        batches = (
            zip(*padded[first : first + self._width], strict=True) for first in range(0, len(padded), self._width)
        )
        outputs = jax.device_get([self._many(self._copies, *map(np.stack, batch)) for batch in batches])
        rows = [type(output)(*row) for output in outputs for row in zip(*output, strict=True)]
        return rows[: len(blocks)]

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
