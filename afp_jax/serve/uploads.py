"""Reads the audio file of a request, which is its whole body or the one file of a multipart form."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, AsyncIterator
from http import HTTPStatus
from typing import NamedTuple

from python_multipart.exceptions import FormParserError
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from afp_jax.audio.inputs.sources import NamedBytes
from afp_jax.serve.limits import Allowance, Limits, Patience, RefusalError

NAMELESS = "-"  # This is what `afp search` calls a clip on standard input.


class Upload(NamedTuple):
    """A file's bytes. Its name is only a label, and is never opened."""

    name: str
    data: bytes

    def open(self) -> NamedBytes:
        return NamedBytes(self.data, "the upload" if self.name == NAMELESS else self.name)


class _Arriving(NamedTuple):
    """A body that is not yet whole. Its `deadline` can end it, and it is `gone` once its memory is given back."""

    since: float
    deadline: asyncio.Timeout
    gone: asyncio.Event


class Uploads:
    """Reads bodies, within the limits on one body and on all of them together.

    When the memory is used up, the body that has been arriving for the longest gives way to a newer one. So slow
    clients cannot keep a quick one out.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits, self._memory = limits, Allowance(limits.held_bytes)
        self._arriving: list[_Arriving] = []  # The oldest is first.

    @contextlib.asynccontextmanager
    async def read(self, request: Request) -> AsyncIterator[Upload]:
        """Gives the request's file, whose bytes count against the server's memory until the block ends."""
        self._check_size(int(request.headers.get("content-length", 0)))
        with contextlib.ExitStack() as held:
            async with self._arrival(held) as own, contextlib.aclosing(self._pieces(request, held, own)) as pieces:
                if request.headers.get("content-type", "").lower().startswith("multipart/"):
                    upload = await _only_file(MultiPartParser(request.headers, pieces, max_files=1, max_fields=16))
                else:
                    upload = Upload(NAMELESS, b"".join([piece async for piece in pieces]))
            yield upload

    @contextlib.asynccontextmanager
    async def _arrival(self, held: contextlib.ExitStack) -> AsyncIterator[_Arriving]:
        own = _Arriving(time.monotonic(), asyncio.timeout(None), asyncio.Event())
        held.callback(own.gone.set)
        try:
            async with own.deadline:
                self._arriving.append(own)
                yield own
        except TimeoutError:
            raise RefusalError(
                HTTPStatus.REQUEST_TIMEOUT, "the upload comes too slowly for a server this busy"
            ) from None
        finally:
            self._arriving = [one for one in self._arriving if one is not own]

    async def _pieces(
        self, request: Request, held: contextlib.ExitStack, own: _Arriving
    ) -> AsyncGenerator[bytes, None]:
        patience, size = Patience(self._limits.patience_seconds), 0
        async with contextlib.aclosing(request.stream()) as body:
            while piece := await patience.wait_for(anext(body), size / self._limits.slowest_bytes_per_second):
                self._check_size(size := size + len(piece))  # A chunked body states no length.
                while len(piece) > self._memory.left and self._arriving and self._arriving[0].since < own.since:
                    slowest = self._arriving.pop(0)
                    slowest.deadline.reschedule(0)
                    await slowest.gone.wait()
                held.enter_context(self._memory.take(len(piece)))
                yield piece

    def _check_size(self, size: int) -> None:
        if size > self._limits.body_bytes:
            sentence = f"the upload is over the limit of {self._limits.body_bytes / 2**20:g} MiB; send a shorter clip"
            raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, sentence)


async def _only_file(parser: MultiPartParser) -> Upload:
    refusal = RefusalError(HTTPStatus.BAD_REQUEST, "the body is not a multipart form with exactly one file")
    try:
        form = await parser.parse()
    except (MultiPartException, FormParserError) as error:
        raise refusal from error
    try:
        for _, part in form.multi_items():
            if isinstance(part, UploadFile):
                return Upload(part.filename or NAMELESS, await part.read())
        raise refusal
    finally:
        await form.close()
