"""Clients that httpx cannot play: a WebSocket, and one that sends only a part of a request."""

import json
import socket

import numpy as np
from websockets.sync.client import connect

from tests.audio.formats import sndfile
from tests.sounds import RATE, cut, tune

CLIP = sndfile(cut(tune(1), 7, 4), RATE)


def listen(client, query=f"rate={RATE}", **options):
    return connect(f"ws://127.0.0.1:{client.base_url.port}/listen?{query}", proxy=None, **options)


def pcm(samples):
    return (32767 * samples / max(1, np.abs(samples).max())).astype("<i2").tobytes()


def messages(connection):
    return [json.loads(message) for message in connection]


def begin(port, text):
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    connection.sendall(text.encode())
    return connection


def head(length, *more):
    return "\r\n".join(["POST /search HTTP/1.1", "Host: localhost", f"Content-Length: {length}", *more, "", ""])


def refusal(response):
    (sentence,) = response.json().values()
    assert "\n" not in sentence
    return response.status_code, sentence
