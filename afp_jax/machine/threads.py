"""Works on the next few items on threads, while the caller takes the results in order."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def ahead(
    function: Callable[[Item], Value], items: Iterable[Item], threads: int
) -> Iterator[tuple[Item, Callable[[], Value]]]:
    """Gives each item with a way to get its result. Unlike `Executor.map`, it holds only a few results at once."""
    with futures.ThreadPoolExecutor(threads) as pool:
        running: collections.deque[tuple[Item, Callable[[], Value]]] = collections.deque()
        for item in items:
            running.append((item, pool.submit(function, item).result))
            if len(running) > threads:
                yield running.popleft()
        yield from running
