"""The routes. Each is a thin layer over one method of `Index`, and none writes."""

import dataclasses
import functools
import importlib.metadata
import importlib.resources
import threading
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response, WebSocket

from afp_jax import results
from afp_jax.index import Searchable
from afp_jax.serve import responses, schemas
from afp_jax.serve.access import Access
from afp_jax.serve.health import Health
from afp_jax.serve.limits import Limits
from afp_jax.serve.listening import Listening
from afp_jax.serve.responses import Json
from afp_jax.serve.uploads import Upload, Uploads
from afp_jax.serve.work import Workers

PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILE = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
_TAKES_A_FILE = {
    "requestBody": {
        "description": "An audio file, with any Content-Type or none, or a form with one file.",
        "required": True,
        "content": {"application/octet-stream": {"schema": _FILE}, "multipart/form-data": {"schema": _FORM}},
    }
}


def create(index: Searchable, access: Access, limits: Limits) -> FastAPI:
    """The ASGI application that serves `index`."""
    app = FastAPI(
        title="afp-jax",
        summary="Names the track that a clip comes from. The WebSocket `/listen` does so for a live sound.",
        version=importlib.metadata.version("afp-jax"),
        docs_url=None,  # These two pages would load their scripts from the network.
        redoc_url=None,
        responses={status: {"model": schemas.Refusal, "description": "A refusal"} for status in ("4XX", "5XX")},
        exception_handlers=responses.HANDLERS,
    )
    workers, uploads, drawing = Workers(limits.queue), Uploads(limits), threading.Lock()
    listening, is_healthy = Listening(index, workers, limits), Health(index)

    def find(upload: Upload, options: schemas.ClipOptions) -> results.Result:
        return index.search(upload.open(), max_seconds=limits.sound_seconds, **options.for_index())

    def draw(upload: Upload, options: schemas.ClipOptions) -> bytes:
        result = find(upload, options)
        with drawing:  # Matplotlib is not safe for threads.
            from afp_jax.plots import figures

            return figures.render(index.plot(upload.open(), result), "png")

    def explain(upload: Upload, options: schemas.ClipOptions) -> dict[str, Any]:
        from afp_jax.plots import explanation

        return explanation.to_json(index._explain(upload.open(), find(upload, options), None))

    @app.post("/search", response_model=schemas.Answer, openapi_extra=_TAKES_A_FILE)
    async def search(request: Request, options: Annotated[schemas.ClipOptions, Query()]) -> Response:
        """Names the track that a clip comes from, and the place in it."""
        async with uploads.read(request) as upload:
            result = await workers.run(functools.partial(find, upload, options), request)
        answer = results.answer(upload.name, result)
        return Json(answer, HTTPStatus.SERVICE_UNAVAILABLE if "error" in answer else HTTPStatus.OK)

    @app.post("/plot", response_class=responses.Png, openapi_extra=_TAKES_A_FILE)
    async def plot(request: Request, options: Annotated[schemas.ClipOptions, Query()]) -> Response:
        """Searches for a clip, and draws it beside its best candidate."""
        async with uploads.read(request) as upload:
            return responses.Png(await workers.run(functools.partial(draw, upload, options), request))

    @app.post("/why", response_model=schemas.Why, openapi_extra=_TAKES_A_FILE)
    async def why(request: Request, options: Annotated[schemas.ClipOptions, Query()]) -> Response:
        """Gives the parts of that picture, for a page to lay out."""
        async with uploads.read(request) as upload:
            return Json(await workers.run(functools.partial(explain, upload, options), request))

    @app.get("/health", response_model=schemas.Health)
    async def health(options: Annotated[schemas.Options, Query()]) -> Response:
        """Says whether the index can be searched. It needs no token, and does not wait in the queue."""
        await is_healthy.require()
        shown = ("body_bytes", "sound_seconds", "listen_seconds")
        missing = {"status": "degraded", "missing_parts": is_healthy.missing_parts} if is_healthy.missing_parts else {}
        return Json({"status": "ok"} | missing | {name: getattr(limits, name) for name in shown})

    @app.get("/info", response_model=results.Info)
    async def info(options: Annotated[schemas.Options, Query()]) -> Response:
        """Gives the index's model, storage and size."""
        return Json(dataclasses.asdict(await workers.run(index.info)))

    @app.get("/tracks", response_model=schemas.TrackPage)
    async def tracks(options: Annotated[schemas.PageOptions, Query()]) -> Response:
        """Lists a page of the tracks, sorted by name."""
        every = await workers.run(index.tracks)
        page = [track.to_json() for track in every[options.offset :][: options.limit]]
        return Json({"tracks": page, "total": len(every), "offset": options.offset, "limit": options.limit})

    @app.websocket("/listen")
    async def listen(socket: WebSocket) -> None:
        await listening(socket)

    app.add_middleware(responses.Guard, access=access, without_token={*_add_page(app), "/health"})
    return app


def _add_page(app: FastAPI) -> set[str]:
    """Gives each file of the page a route of its own, and returns the paths of those that the page loads."""
    paths = set()
    for file in importlib.resources.files(__package__).joinpath("page").iterdir():
        if kind := next((kind for suffix, kind in PAGE_TYPES.items() if file.name.endswith(suffix)), None):
            paths.add(path := "/" + file.name.removesuffix("index.html"))
            app.add_route(path, _constant(file.read_bytes(), kind), include_in_schema=False)
    return paths - {"/"}


def _constant(content: bytes, kind: str) -> Callable[[Any], Awaitable[Response]]:
    async def route(_: Request) -> Response:
        return Response(content, media_type=kind, headers=responses.PAGE_HEADERS)

    return route
