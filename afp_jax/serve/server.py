"""Binds the socket, warms the index up, and runs uvicorn until a signal stops it."""

import asyncio
import contextlib
import functools
import ipaddress
import os
import signal
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
import psutil
import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from afp_jax.errors import AfpError, TooShortError
from afp_jax.index import Searchable
from afp_jax.serve import app
from afp_jax.serve.access import Access
from afp_jax.serve.limits import Limits


class Tls(NamedTuple):
    """The PEM files for HTTPS."""

    certificate: Path
    key: Path

    def check(self) -> None:
        for path in self:
            try:
                path.read_bytes()
            except OSError as error:
                raise AfpError(f"{path}: cannot be read ({str(error.strerror).lower()})") from error

        def refuse_password() -> str:
            raise AfpError(f"{self.key}: is protected by a password; give a key that has none")

        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(*self, password=refuse_password)
        except ssl.SSLError as error:
            raise AfpError(f"{self.certificate} and {self.key}: are not a PEM certificate and its own key") from error


def serve(
    index: Searchable, host: str, port: int, tls: Tls | None, token: str | None, on_ready: Callable[[list[str]], None]
) -> None:
    """Serves until Ctrl-C or SIGTERM, and then until the running requests are done. `on_ready` gets the links."""
    if tls:
        tls.check()
    with bind(host, port) as listener:
        address, port = listener.getsockname()[:2]
        access = Access.of(host, address, token)
        warm_up(index)
        server = create(index, access, Limits(), tls)
        for stop in (signal.SIGINT, signal.SIGTERM):
            # When uvicorn has stopped, it raises the signal again for the handler that was there before its own.
            signal.signal(stop, server.handle_exit)
        on_ready(links(host, address, port, tls is not None, access.token))
        server.run([listener])


def create(index: Searchable, access: Access, limits: Limits, tls: Tls | None = None) -> uvicorn.Server:
    """Makes the server, which does not listen until it is run."""
    http: Any = functools.partial(_ImpatientHttp, limits.patience_seconds)
    config = uvicorn.Config(
        app.create(index, access, limits),
        http=http,
        ws=_PatientWebSocket,
        ws_max_size=4 << 20,
        ws_ping_interval=None,  # A listener that falls silent is dropped anyway, and one that waits for us must not be.
        ws_per_message_deflate=False,  # Sound hardly shrinks.
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
        lifespan="off",
        proxy_headers=False,
        access_log=False,  # It would show the token.
        log_config=None,
        timeout_graceful_shutdown=120,
    )
    return uvicorn.Server(config)


def bind(host: str, port: int) -> socket.socket:
    """Opens the listening socket, or says in one sentence why it cannot."""
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family)
    except (socket.gaierror, UnicodeError) as error:
        raise AfpError(f"cannot listen on {host}: it is not an address or a known name") from error
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise AfpError(f"cannot listen on port {port} of {host}: {cause}; --port and --host choose others") from error
    # Each connection inherits this. Without it, a response's body waits 40 ms for its head to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def warm_up(index: Searchable) -> None:
    """Loads the catalogue and compiles the model, so that the first client does not wait for that."""
    lengths, rate = (1, 2, 5, 10), 16_000  # A model is compiled once for each of a few lengths.
    for seconds in lengths:
        with contextlib.suppress(TooShortError):
            index.search(np.random.default_rng(0).standard_normal(seconds * rate), rate=rate)


def links(host: str, address: str, port: int, is_secure: bool, token: str | None) -> list[str]:
    """The page's address. A server on all of the machine's addresses has one for each that a phone might reach.

    >>> links("::1", "::1", 8000, is_secure=True, token="a b")
    ['https://[::1]:8000/?token=a+b']
    """
    hosts = [host]
    if (bound := ipaddress.ip_address(address)).is_unspecified:
        family = socket.AF_INET if bound.version == 4 else socket.AF_INET6
        own = [one.address for card in psutil.net_if_addrs().values() for one in card if one.family == family]
        outer = [one for one in map(ipaddress.ip_address, own) if not (one.is_loopback or one.is_link_local)]
        hosts = list(map(str, outer)) or ["localhost"]
    scheme, query = "https" if is_secure else "http", "?" + urlencode({"token": token}) if token else ""
    return [f"{scheme}://{f'[{name}]' if ':' in name else name}:{port}/{query}" for name in hosts]


class _ImpatientHttp(H11Protocol):
    """Drops a connection that is slow to send a request's head, or to read a response. uvicorn would wait for ever."""

    def __init__(self, patience_seconds: float, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._patience_seconds = patience_seconds
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._restart_timer()

    def on_response_complete(self) -> None:
        self._restart_timer()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._timer:
            self._timer.cancel()

    def _restart_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self.loop.call_later(self._patience_seconds, self._drop_unless_working)

    def _drop_unless_working(self) -> None:
        if self not in self.connections:  # It has become a WebSocket.
            return
        if self.cycle is None or self.cycle.response_complete or self.flow.write_paused:
            self.transport.abort()
        else:
            self._restart_timer()


class _PatientWebSocket(WebSocketsSansIOProtocol):
    def shutdown(self) -> None:
        """Lets a listener go on to its answer, which the limits keep short. uvicorn would close it at once."""
