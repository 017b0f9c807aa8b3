"""Decides who may use the server: this machine's own programs and pages, or whoever has the token."""

import dataclasses
import ipaddress
import secrets
from http import HTTPStatus
from typing import Self
from urllib.parse import SplitResult, urlsplit

from starlette.requests import HTTPConnection

from afp_jax.serve.limits import RefusalError


@dataclasses.dataclass(frozen=True)
class Access:
    """The rules for one server.

    Attributes:
      is_local: Whether the server is bound to loopback. Any site that the user visits can send requests there, so a
        foreign Origin is refused. So is a foreign Host, by which a site could pass for the server's own page.
      token: The secret that each request must carry, if there is one.
      name: The host that the user named, which counts as the server's own.
    """

    is_local: bool = True
    token: str | None = None
    name: str = "localhost"

    @classmethod
    def of(cls, name: str, address: str, token: str | None = None) -> Self:
        """The rules for a server on this address. Off loopback, it gets a new token if it is given none."""
        is_local = _is_loopback(address)
        return cls(is_local, token or (None if is_local else secrets.token_urlsafe(16)), name.lower())

    def check_origin(self, connection: HTTPConnection) -> None:
        if not self.is_local:
            return
        host, origin = _split("//" + connection.headers.get("host", "")), connection.headers.get("origin")
        if not (host and self._is_own(host)):
            raise RefusalError(HTTPStatus.FORBIDDEN, "the request's Host is not this machine; use localhost")
        if origin is not None and not ((page := _split(origin)) and self._is_own(page) and page.port == host.port):
            raise RefusalError(HTTPStatus.FORBIDDEN, "the request's Origin is another site, which may not use this one")

    def check_token(self, connection: HTTPConnection) -> None:
        if self.token is None:
            return
        scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
        given = bearer if scheme.lower() == "bearer" else connection.query_params.get("token", "")
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode(errors="surrogateescape")):
            raise RefusalError(
                HTTPStatus.UNAUTHORIZED, "the token is missing or wrong; use the link that `afp serve` printed"
            )

    def _is_own(self, url: SplitResult) -> bool:
        return url.hostname in ("localhost", self.name) or _is_loopback(url.hostname or "")


def _split(url: str) -> SplitResult | None:
    """The parts of a URL that is only a scheme, a host and a port, or else None."""
    try:
        parts = urlsplit(url)
        _ = parts.port  # Reading it checks it.
    except ValueError:
        return None
    return None if "@" in parts.netloc or parts.path or parts.query or parts.fragment else parts


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
