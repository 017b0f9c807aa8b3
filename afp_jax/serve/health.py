"""Tells whether the index can be searched, however long the queue is."""

import asyncio
import logging
from http import HTTPStatus

from afp_jax.errors import AfpError
from afp_jax.index import Searchable
from afp_jax.serve.limits import RefusalError

log = logging.getLogger("afp_jax")


class Health:
    """All who ask at one time share one look at the index."""

    def __init__(self, index: Searchable) -> None:
        self._index = index
        self._looking: asyncio.Task[None] | None = None
        self._fault = ""
        self.missing_parts: tuple[str, ...] = ()

    async def require(self) -> None:
        """While a large catalogue is being loaded, the last verdict stands."""
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(asyncio.to_thread(self._look))
        await asyncio.wait([self._looking], timeout=1)
        if self._fault:  # Anyone may ask, so the path in the cause is not told.
            raise RefusalError(
                HTTPStatus.SERVICE_UNAVAILABLE, "the index cannot be searched; the server's log says why"
            )

    def _look(self) -> None:
        try:
            self.missing_parts = self._index._missing_parts()
            self._fault = ""
        except AfpError as error:
            if str(error) != self._fault:
                log.error("%s", error)
            self._fault = str(error)
