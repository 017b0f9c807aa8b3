"""The WebSocket, which searches a sound again and again as it grows, until it has a match or has heard enough."""

import asyncio
import contextlib
import functools
import json
from http import HTTPStatus

import numpy as np
from pydantic import ValidationError
from starlette.websockets import WebSocket, WebSocketDisconnect

from afp_jax import results
from afp_jax.errors import TooShortError
from afp_jax.index import Searchable
from afp_jax.serve import schemas
from afp_jax.serve.limits import Allowance, BusyError, Limits, Patience, RefusalError
from afp_jax.serve.uploads import NAMELESS
from afp_jax.serve.work import Workers

END = "end"  # A client sends this text to have its last answer now.
SAMPLE = np.dtype("<i2")


def stricter(confidence: float) -> float:
    """The confidence that a match needs while more sound may come.

    >>> round(stricter(0.9), 3), stricter(0), stricter(1)
    (0.989, 0.0, 1.0)
    """
    early_odds = 10  # Each look is another chance of a false match, so one needs this many times the usual odds.
    return early_odds * confidence / (early_odds * confidence + (1 - confidence))


class Listening:
    """Serves the WebSocket, for a limited number of listeners at once."""

    def __init__(self, index: Searchable, workers: Workers, limits: Limits) -> None:
        self._index, self._workers, self._limits = index, workers, limits
        self._listeners = Allowance(limits.listeners)

    async def __call__(self, socket: WebSocket) -> None:
        with contextlib.suppress(WebSocketDisconnect):
            await socket.accept()  # First, since a browser does not show why a handshake was refused.
            try:
                with self._listeners.take():
                    await self._converse(socket, _options(socket))
            except RefusalError as refusal:
                await socket.send_text(json.dumps({"error": str(refusal)}))
                await socket.close(1013 if isinstance(refusal, BusyError) else 1011 if refusal.status >= 500 else 1008)
            else:
                await socket.close()

    async def _converse(self, socket: WebSocket, options: schemas.ListenOptions) -> None:
        """Answers after each whole second of sound. A server that has fallen behind skips to the newest."""
        sound, grown = bytearray(), asyncio.Event()
        hearing = asyncio.create_task(self._hear(socket, options.rate * SAMPLE.itemsize, sound, grown))
        hearing.add_done_callback(lambda _: grown.set())
        try:
            while await grown.wait():
                grown.clear()
                if is_last := hearing.done():
                    hearing.result()  # This raises what went wrong.
                samples = np.frombuffer(bytes(sound), SAMPLE, len(sound) // SAMPLE.itemsize)
                if result := await self._workers.run(functools.partial(self._search, samples, options, is_last)):
                    is_final = is_last or result.match is not None
                    progress = {"seconds": len(samples) / options.rate, "final": is_final}
                    answer = results.answer(NAMELESS, result)
                    if not is_final:  # An error ends the conversation, and a missing part may yet come back.
                        answer.pop("error", None)
                    await socket.send_text(json.dumps(answer | progress))
                    if is_final:
                        return
        finally:
            hearing.cancel()
            await asyncio.gather(hearing, return_exceptions=True)

    async def _hear(self, socket: WebSocket, second: int, sound: bytearray, grown: asyncio.Event) -> None:
        """Gathers the sound until its end, and tells of each new `second` of its bytes."""
        most, patience = round(self._limits.listen_seconds * second), Patience(self._limits.patience_seconds)
        while len(sound) < most:
            # Sound may come at half the pace of its playing.
            if (piece := await patience.wait_for(_receive(socket), earned_seconds=2 * len(sound) / second)) is None:
                return
            before = len(sound) // second
            sound += piece[: most - len(sound)]
            if before < len(sound) // second and len(sound) < most:
                grown.set()
                await asyncio.sleep(0)  # A server that is idle starts on this second before more is read.

    def _search(self, samples: np.ndarray, options: schemas.ListenOptions, is_last: bool) -> results.Result | None:
        """Gives None while the sound is too short for the model and more may come."""
        if not len(samples):
            raise TooShortError("no sound was sent")
        least = options.min_confidence if is_last else stricter(options.min_confidence)
        try:
            return self._index.search(samples, **options.model_copy(update={"min_confidence": least}).for_index())
        except TooShortError:
            if is_last:
                raise
            return None


def _options(socket: WebSocket) -> schemas.ListenOptions:
    try:
        return schemas.ListenOptions.model_validate(
            {**socket.query_params, "where": socket.query_params.getlist("where")}
        )
    except ValidationError as error:
        raise RefusalError(HTTPStatus.BAD_REQUEST, schemas.sentence(error.errors())) from None


async def _receive(socket: WebSocket) -> bytes | None:
    """The next piece of sound, or None at its end."""
    message = await socket.receive()
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    if message.get("bytes") is None and message.get("text") != END:
        raise RefusalError(HTTPStatus.BAD_REQUEST, f"a message must be 16-bit mono samples, or the text {END!r}")
    piece: bytes | None = message.get("bytes")
    return piece
