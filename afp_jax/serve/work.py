"""Runs calls of the index on a few threads, behind a bounded queue, and words their errors for a client."""

import asyncio
import logging
import re
from collections.abc import Callable
from concurrent import futures
from http import HTTPStatus
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

from afp_jax.errors import AfpError, AudioError, OptionError, TooLongError
from afp_jax.index import SEARCH_THREADS
from afp_jax.machine import hardware
from afp_jax.serve.limits import Allowance, RefusalError

log = logging.getLogger("afp_jax")

Answer = TypeVar("Answer")


class Workers:
    """A few threads, and a queue that refuses a call once it is full."""

    def __init__(self, queue: int) -> None:
        self._queue, self._turns = Allowance(queue), asyncio.Semaphore(SEARCH_THREADS)
        self._threads = futures.ThreadPoolExecutor(SEARCH_THREADS)

    async def run(self, call: Callable[[], Answer], request: Request | None = None) -> Answer:
        """Makes the call when its turn comes, unless the client of `request` has gone by then."""
        with self._queue.take():
            async with self._turns:
                if request and await request.is_disconnected():
                    raise ClientDisconnect
                try:
                    return await asyncio.wrap_future(self._threads.submit(hardware.naming_faults()(call)))
                except AfpError as error:
                    raise _refusal(error) from error


def _sentence(error: AfpError) -> str:
    """A command puts a colon after a file's name. Here the name is the subject.

    >>> _sentence(AudioError("the upload: is empty")), _sentence(AudioError("a.wav: too short at 0.10 s"))
    ('the upload is empty', 'a.wav is too short at 0.10 s')
    """
    return re.sub(r": (?=is |has |holds |(too ))", lambda found: " is " if found[1] else " ", str(error), count=1)


def _refusal(error: AfpError) -> RefusalError:
    if isinstance(error, TooLongError):
        return RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _sentence(error))
    if isinstance(error, OptionError):
        return RefusalError(HTTPStatus.BAD_REQUEST, str(error))
    # An `AudioError` that the system caused, as by a full disk, is not the client's fault.
    if isinstance(error, AudioError) and not isinstance(error.__cause__, OSError):
        return RefusalError(HTTPStatus.UNPROCESSABLE_ENTITY, _sentence(error))
    log.error("%s", error)
    return RefusalError(HTTPStatus.INTERNAL_SERVER_ERROR, str(error))
