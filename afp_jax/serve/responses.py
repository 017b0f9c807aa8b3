"""The kinds of response. Whatever goes wrong is answered with `{"error": SENTENCE}`."""

import html
import json
from collections.abc import Collection
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import HTMLResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from afp_jax.serve import schemas
from afp_jax.serve.access import Access
from afp_jax.serve.limits import RefusalError

# The page loads nothing from elsewhere, and its address, which may hold the token, is told to no one.
PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_SMALL_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>afp-jax</title>
<link rel="icon" href="/icon.svg">
<link rel="stylesheet" href="/page.css">
<main><h1>This link does not let you in</h1><p id="status">{sentence}</p></main>
"""
_REFUSAL_HEADERS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.REQUEST_TIMEOUT: {"Connection": "close"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}


class Json(Response):
    """It is ASCII, like the commands' output, so that it can hold a name that is not UTF-8."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return json.dumps(content).encode() + b"\n"


class Png(Response):
    media_type = "image/png"


class Guard:
    """Middleware that applies the rules of access to every request and WebSocket."""

    def __init__(self, app: ASGIApp, access: Access, without_token: Collection[str]) -> None:
        self._app, self._access, self._without_token = app, access, without_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        try:
            if scope["type"] != "lifespan":
                self._access.check_origin(connection := HTTPConnection(scope))
                if scope["path"] not in self._without_token:
                    self._access.check_token(connection)
        except RefusalError as refusal:
            answer = _refused(refusal) if scope["type"] == "http" else WebSocketClose(1008)
            if scope["type"] == "http" and "text/html" in HTTPConnection(scope).headers.get("accept", ""):
                answer = _refused_page(refusal)
        await answer(scope, receive, send)


def _refused(refusal: RefusalError) -> Response:
    return Json({"error": str(refusal)}, refusal.status, _REFUSAL_HEADERS.get(refusal.status))


def _refused_page(refusal: RefusalError) -> Response:
    """A person who opens the link in a browser gets a sentence, and not JSON."""
    sentence = html.escape(str(refusal).replace("`", ""))
    page = _SMALL_PAGE.format(sentence=f"{sentence[0].upper()}{sentence[1:]}.")
    return HTMLResponse(page, refusal.status, PAGE_HEADERS | _REFUSAL_HEADERS.get(refusal.status, {}))


async def _on_refusal(_: Request, refusal: RefusalError) -> Response:
    return _refused(refusal)


async def _on_bad_option(_: Request, error: RequestValidationError) -> Response:
    return Json({"error": schemas.sentence(error.errors())}, HTTPStatus.BAD_REQUEST)


async def _on_no_route(request: Request, error: HTTPException) -> Response:
    sentence = f"there is no route {request.method} {request.scope['path']!r}; /openapi.json lists them"
    return Json({"error": sentence}, error.status_code, error.headers)


async def _on_disconnect(*_: object) -> Response:
    return Response(status_code=HTTPStatus.BAD_REQUEST)  # No one is there to read it.


async def _on_bug(*_: object) -> Response:
    return Json({"error": "the server has failed, and its log says how"}, HTTPStatus.INTERNAL_SERVER_ERROR)


HANDLERS: dict[Any, Any] = {
    RefusalError: _on_refusal,
    RequestValidationError: _on_bad_option,
    HTTPException: _on_no_route,
    ClientDisconnect: _on_disconnect,
    Exception: _on_bug,
}
