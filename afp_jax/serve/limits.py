"""What a client may ask of the server, and the refusal that it gets for more."""

import asyncio
import contextlib
import dataclasses
import time
from collections.abc import Awaitable, Iterator
from http import HTTPStatus
from typing import TypeVar

Item = TypeVar("Item")


@dataclasses.dataclass(frozen=True)
class Limits:
    """The bounds on one client, and on all clients together.

    Attributes:
      body_bytes: The largest request body.
      sound_seconds: The longest sound in a body.
      listen_seconds: A WebSocket gets its last answer after this much sound.
      patience_seconds: A client may be silent for this long, and may fall this far behind the slowest pace.
      slowest_bytes_per_second: The slowest pace of a body.
      queue: The most requests that may wait for the index or use it.
      held_bytes: The most bytes of all bodies together.
      listeners: The most open WebSockets.
    """

    body_bytes: int = 32 << 20
    sound_seconds: float = 120.0
    listen_seconds: float = 15.0
    patience_seconds: float = 10.0
    slowest_bytes_per_second: int = 32_000
    queue: int = 32
    held_bytes: int = 256 << 20
    listeners: int = 32


class RefusalError(Exception):
    """The server does not answer a request, for the reason in this sentence."""

    def __init__(self, status: HTTPStatus, sentence: str) -> None:
        super().__init__(sentence)
        self.status = status


class BusyError(RefusalError):
    """The server has no room for the request now, and may have soon."""

    def __init__(self) -> None:
        super().__init__(HTTPStatus.SERVICE_UNAVAILABLE, "the server is busy; try again in a moment")


class Allowance:
    """A quantity that all clients share. Only the event loop's thread uses it, so it needs no lock."""

    def __init__(self, size: int) -> None:
        self.left = size

    @contextlib.contextmanager
    def take(self, amount: int = 1) -> Iterator[None]:
        """Holds a part of it, or raises `BusyError` if so much is not left."""
        if amount > self.left:
            raise BusyError
        self.left -= amount
        try:
            yield
        finally:
            self.left += amount


class Patience:
    """Waits for a client that keeps sending, and gives up on one that stops or trickles."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._waited = seconds, 0.0

    async def wait_for(self, more: Awaitable[Item], earned_seconds: float) -> Item:
        """Waits for `more`. All that the client has sent so far may have taken `earned_seconds`."""
        behind, start = max(0.0, self._waited - earned_seconds), time.monotonic()
        try:
            async with asyncio.timeout(self._seconds - behind):
                return await more
        except TimeoutError:
            raise RefusalError(
                HTTPStatus.REQUEST_TIMEOUT, "the sound has stopped coming, or comes too slowly"
            ) from None
        finally:
            self._waited += time.monotonic() - start
