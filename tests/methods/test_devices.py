"""Blocks of several threads share a batch. The devices here are NumPy functions that record their batches."""

import contextlib
import time
from concurrent import futures
from typing import NamedTuple

import numpy as np
import pytest

from afp_jax.methods.devices import DeviceMap


class Output(NamedTuple):
    values: np.ndarray


def on_four_devices(function):
    devices = DeviceMap(function, (), {})
    devices._width, devices._copies, devices._one, devices._many = 4, {}, function, function
    return devices


def run_while_busy(devices, blocks):
    """Each block comes from a thread of its own, and all wait before the devices are free."""
    turn = devices._queue.turns("another kind", [((), futures.Future())], 1)
    next(turn)
    with futures.ThreadPoolExecutor(len(blocks)) as pool, contextlib.closing(turn):
        calls = [pool.submit(devices, [(block,)]) for block in blocks]
        while sum(map(len, list(devices._queue.waiting.values()))) < len(blocks):
            time.sleep(0.001)
    return calls


def test_waiting_blocks_of_one_shape_fill_the_devices_and_each_gets_its_own_result():
    shapes = []
    devices = on_four_devices(lambda _, block: shapes.append(block.shape) or Output(2 * block))
    blocks = [*np.arange(24).reshape(8, 3), np.arange(5)]
    for block, call in zip(blocks, run_while_busy(devices, blocks), strict=True):
        np.testing.assert_array_equal(call.result()[0].values, 2 * block)
    assert sorted(shapes) == [(4, 3), (4, 3), (5,)]


def test_a_batch_that_fails_fails_for_each_of_its_threads():
    def exhausted(_, block):
        raise MemoryError

    for call in run_while_busy(on_four_devices(exhausted), np.zeros((6, 3))):
        with pytest.raises(MemoryError):
            call.result()
