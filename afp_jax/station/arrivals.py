"""Reads a live source on a thread of its own, so that its sound is stamped as it comes and a stall can be noticed."""

import contextlib
import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from afp_jax.errors import AudioError
from afp_jax.machine import reading_ahead

log = logging.getLogger("afp_jax")

TICK_SECONDS = 0.2
LONGEST_WAIT_SECONDS = 30  # The waits between attempts to connect double up to this.


class Arrival(NamedTuple):
    """What came at a `time` of the wall clock: sound, the `fault` that ended a connection, or nothing.

    Sound that `is_live` was played at about that time. Other sound is a recording, which may come at any pace.
    """

    time: float
    samples: np.ndarray | None = None
    is_live: bool = False
    fault: str | None = None


def reconnecting(
    connect: Callable[[], Iterable[tuple[np.ndarray, bool]]], name: str, give_up_seconds: float, stop: threading.Event
) -> Iterator[Arrival]:
    """A source that has never given sound fails at once, since its address is probably wrong. So does a recording."""
    heard_at, is_live, wait, is_down = time.time(), False, 0.0, False
    while not stop.wait(wait):
        connected_at, fault = time.time(), f"{name}: the server ended the stream"
        try:
            for samples, is_live in connect():
                if is_down:
                    log.info("%s: is back", name)
                heard_at, is_down = time.time(), False
                yield Arrival(heard_at, samples, is_live)
        except AudioError as error:
            if not is_live:
                raise
            fault = str(error)
        if not is_live or stop.is_set():
            return
        if time.time() - heard_at >= give_up_seconds:
            raise AudioError(f"{fault}, and no sound has come for {time.time() - heard_at:.0f} s")
        if not is_down:
            log.warning("%s; connecting again", fault)
            yield Arrival(time.time(), fault=fault.removeprefix(f"{name}: "))
        was_steady = heard_at - connected_at > LONGEST_WAIT_SECONDS
        wait, is_down = min(0.25 if was_steady else max(0.25, 2 * wait), LONGEST_WAIT_SECONDS, give_up_seconds), True


def ticking(source: Callable[[threading.Event], Iterable[Arrival]], stop: threading.Event | None) -> Iterator[Arrival]:
    """Gives the source's arrivals, and an empty one for each tick in which none comes. It ends when told to `stop`.

    The source gets an event that is set once nobody listens.
    """
    # The thread is waited for, since the resampler complains if it is still in use when Python exits.
    with contextlib.closing(reading_ahead.batches(source, 64, TICK_SECONDS, stop, join_seconds=1)) as batches:
        for batch in batches:
            yield from _joined(batch or [Arrival(time.time())])


def _joined(arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
    """A listener that has fallen behind gets a recording's sound in one piece, which is quicker to work through."""
    for is_joined, run in itertools.groupby(arrivals, lambda one: one.samples is not None and not one.is_live):
        *earlier, last = run
        if is_joined:
            yield last._replace(samples=np.concatenate([one.samples for one in (*earlier, last)]))  # type: ignore[arg-type]
        else:
            yield from (*earlier, last)
