"""Reads a source that may block on a thread of its own, so that its listener can be interrupted."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

Item = TypeVar("Item")


def batches(
    source: Callable[[threading.Event], Iterable[Item]],
    ahead: int,
    tick_seconds: float,
    stop: threading.Event | None,
    join_seconds: float = 0,
) -> Generator[list[Item], None, None]:
    """Gives all the items that wait, or none after a tick without any. The source's error follows its items.

    Args:
      source: It gets an event that is set once nobody listens.
      ahead: The most items that may wait.
      tick_seconds: The longest wait for an item.
      stop: Setting it ends the batches.
      join_seconds: The longest wait for the thread to end.
    """
    waiting: queue.Queue[tuple[Item] | Exception | None] = queue.Queue(ahead)
    is_abandoned = threading.Event()

    def read() -> None:
        try:
            for item in source(is_abandoned):
                if is_abandoned.is_set():
                    return
                waiting.put((item,))
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    (thread := threading.Thread(target=read, daemon=True)).start()
    try:
        while not (stop and stop.is_set()):
            try:
                batch = [waiting.get(timeout=tick_seconds) for _ in range(max(1, waiting.qsize()))]
            except queue.Empty:
                yield []
                continue
            if items := [one[0] for one in batch if isinstance(one, tuple)]:
                yield items
            if isinstance(batch[-1], Exception):
                raise batch[-1]
            if batch[-1] is None:
                return
    finally:
        is_abandoned.set()
        while not waiting.empty():
            waiting.get()
        thread.join(join_seconds)
