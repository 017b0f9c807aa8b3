"""Opens a station's URL: plain HTTP, Icecast, SHOUTcast, HLS, or a playlist that names one of those."""

import base64
import http.client
import logging
import re
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from typing import BinaryIO, cast

import numpy as np

from afp_jax.audio.decoding.blocks import Block
from afp_jax.audio.inputs import live
from afp_jax.audio.inputs.streams import Choice
from afp_jax.errors import AudioError
from afp_jax.text import plain

log = logging.getLogger("afp_jax")

PLAYLIST_BYTES = 1 << 16
_PLAYLIST = re.compile(rb"(\xef\xbb\xbf)?\s*(#EXTM3U|\[playlist\]|https?://)", re.IGNORECASE)
_ENTRY = re.compile(rb"^(?:File\d+=)?(https?://\S+)", re.IGNORECASE | re.MULTILINE)


def is_url(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def shown(url: str) -> str:
    """Gives a URL without its password and its query, which may hold a token.

    >>> shown("https://me:secret@radio.example:8000/live?token=1")
    'https://radio.example:8000/live'
    """
    return plain(re.sub(r"(?<=//)[^/]*@", "", url, count=1).partition("?")[0])


def sound(
    url: str, rate: int, choice: Choice, patience_seconds: float, stop: threading.Event
) -> Iterator[tuple[np.ndarray, bool]]:
    """Gives the chunks of one connection, each with whether the source is live. Any fault is an `AudioError`."""
    name = shown(url)
    try:
        for _ in range(3):  # A playlist may name another playlist.
            with _open(url, patience_seconds) as response:
                body = _Body(response, patience_seconds)
                if not _PLAYLIST.match(body.head):
                    # A live stream states no length or an absurd one, or names itself in Icecast's headers.
                    is_live = (
                        response.length is None or response.length > 1 << 30 or "icy-" in str(response.headers).lower()
                    )
                    for chunk in live.stream(cast(BinaryIO, body), name, rate, log.warning, choice, stop):
                        yield chunk, is_live
                        body.heard_at = time.monotonic()
                    return
                playlist = body.head + response.read(PLAYLIST_BYTES)
            if b"#EXT-X-" in playlist:
                break
            if not (entry := _ENTRY.search(playlist)):
                raise AudioError(f"{name}: is a playlist that names no URL")
            url = entry[1].decode(errors="replace")
        else:
            raise AudioError(f"{name}: names only playlists")
    except urllib.error.HTTPError as error:
        raise AudioError(f"{name}: the server answers {error.code} {plain(str(error.reason))}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        if not (isinstance(error, http.client.BadStatusLine) and str(error).startswith("ICY ")):
            cause = getattr(error, "reason", error)
            raise AudioError(
                f"{name}: cannot be reached ({plain(str(getattr(cause, 'strerror', None) or cause)).lower()})"
            ) from None
    yield from _by_ffmpeg(url, name, rate, choice, patience_seconds, stop)


def _by_ffmpeg(
    url: str, name: str, rate: int, choice: Choice, patience_seconds: float, stop: threading.Event
) -> Iterator[tuple[np.ndarray, bool]]:
    """FFmpeg knows HLS, and the first SHOUTcast, which is not quite HTTP."""
    from afp_jax.audio.decoding import ffmpeg_live

    is_live = False

    def blocks() -> Iterator[Block]:
        nonlocal is_live
        with ffmpeg_live.of_url(url, choice.stream, patience_seconds) as (decoded, is_live):
            yield from decoded

    for chunk in live.chunks(blocks(), name, rate, choice.channel, stop):
        yield chunk, is_live


def _open(url: str, timeout_seconds: float) -> http.client.HTTPResponse:
    """Only HTTP is followed, and a password is not passed on to where a server redirects."""
    parts, opener = urllib.parse.urlsplit(url), urllib.request.OpenerDirector()
    for kind in ("Proxy", "Unknown", "HTTP", "HTTPS", "HTTPRedirect", "HTTPDefaultError"):
        opener.add_handler(getattr(urllib.request, f"{kind}Handler")())
    opener.add_handler(urllib.request.HTTPErrorProcessor())
    credentials, _, host = parts.netloc.rpartition("@")
    path, query = (urllib.parse.quote(part, safe="%/:=&?~+!$,;'@()*[]") for part in (parts.path, parts.query))
    request = urllib.request.Request(
        parts._replace(netloc=host, path=path, query=query).geturl(), None, {"User-Agent": "afp-jax"}
    )
    if credentials:
        token = base64.b64encode(urllib.parse.unquote_to_bytes(credentials)).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    return cast(http.client.HTTPResponse, opener.open(request, timeout=timeout_seconds))


class _Body:
    """Reads what has arrived. It fails if bytes keep coming and no sound does, since a new connection may mend that."""

    def __init__(self, response: http.client.HTTPResponse, patience_seconds: float) -> None:
        self._response, self._patience_seconds = response, patience_seconds
        self.head, self.heard_at = response.read(16), time.monotonic()

    def read(self, size: int) -> bytes:
        if self.head:
            head, self.head = self.head[:size], self.head[size:]
            return head
        try:
            data = self._response.read1(size)
        except (http.client.HTTPException, ValueError, AttributeError):  # The last two come once it has been closed.
            raise OSError("the connection broke") from None
        if not data and self._response.length:
            raise OSError("the connection broke")
        if time.monotonic() - self.heard_at > 4 * self._patience_seconds:
            raise OSError("its bytes hold no sound")
        return data
