import contextlib
import threading
import time
from concurrent import futures

import pytest

from afp_jax import Result
from afp_jax.index import SEARCH_THREADS
from tests.serve.clients import CLIP, begin, head, listen, messages, refusal
from tests.sounds import RATE


class Stalled:
    """An index whose searches wait until they are let go."""

    def __init__(self):
        self.begun, self.go, self.searches = threading.Semaphore(0), threading.Event(), []

    def search(self, clip, **_):
        self.searches.append(clip.read() if hasattr(clip, "read") else len(clip))
        self.begun.release()
        assert self.go.wait(60)
        return Result(None, ())


def test_a_large_body_is_refused_before_it_is_sent(serve):
    client = serve(body_bytes=1 << 20)
    with begin(client.base_url.port, head((1 << 20) + 1)) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    for body in (bytes(5 << 20), (bytes(1 << 16) for _ in range(80))):
        status, sentence = refusal(client.post("/search", content=body))
        assert (status, "limit of 1 MiB" in sentence) == (413, True)


@pytest.mark.parametrize(
    "sent", ["", "POST /sea", "GET /page.css HTTP/1.1\r\nHost: localhost\r\n\r\nGET", head(9) + "a"]
)
def test_a_client_that_falls_silent_is_dropped(serve, sent):
    with begin(serve(patience_seconds=0.3).base_url.port, sent) as connection:
        received = connection.makefile("rb").read()  # It returns when the server closes the connection.
    assert received.startswith(b"HTTP/1.1 408") == sent.endswith("\r\na")


def test_a_client_that_trickles_is_dropped(serve):
    with begin(serve(patience_seconds=0.5).base_url.port, head(200)) as connection:
        connection.settimeout(0.05)
        for _ in range(199):
            with contextlib.suppress(TimeoutError):
                received = connection.recv(100)
                break
            connection.sendall(b"a")
    assert received.startswith(b"HTTP/1.1 408")


def test_past_the_queue_the_answer_is_503_and_the_others_finish(serve):
    client = serve(index := Stalled(), queue=2, patience_seconds=0.5)
    with futures.ThreadPoolExecutor() as pool:
        running = [pool.submit(client.post, "/search", content=b"a") for _ in range(2)]
        assert all(index.begun.acquire(timeout=60) for _ in running)
        busy = client.post("/search", content=b"a")
        time.sleep(0.6)  # The server's own delay is not held against a client.
        index.go.set()
    assert (refusal(busy)[0], busy.headers["retry-after"]) == (503, "1")
    assert [one.result().status_code for one in running] == [200, 200]
    assert client.post("/search", content=b"a").status_code == 200


def test_the_clip_of_a_client_that_has_gone_is_not_searched(serve):
    client = serve(index := Stalled())
    with futures.ThreadPoolExecutor() as pool:
        running = [pool.submit(client.post, "/search", content=b"a") for _ in range(SEARCH_THREADS)]
        assert all(index.begun.acquire(timeout=60) for _ in running)
        begin(client.base_url.port, head(4) + "gone").close()
        for _ in range(10):  # Each answer takes the server's loop through several turns, in which it sees that end.
            client.get("/")
        index.go.set()
    assert client.post("/search", content=b"last").status_code == 200
    assert index.searches == [b"a"] * SEARCH_THREADS + [b"last"]


def test_bodies_share_a_bounded_memory_and_give_it_back(serve):
    client = serve(held_bytes=len(CLIP))
    assert refusal(client.post("/search", content=CLIP + b"a"))[0] == 503
    with begin(client.base_url.port, head(99) + "cut off"):
        client.get("/")
    deadline = time.monotonic() + 30
    while client.post("/search", content=CLIP).status_code == 503:  # The server has yet to see that client go.
        assert time.monotonic() < deadline
    assert [client.post("/search", content=CLIP).status_code for _ in range(2)] == [200, 200]


def test_slow_uploads_that_hold_all_the_memory_give_way_to_a_quick_one(serve):
    client = serve(held_bytes=2 * len(CLIP), patience_seconds=60)
    with contextlib.ExitStack() as stack:
        slow = []
        for _ in range(2):
            slow.append(stack.enter_context(begin(client.base_url.port, head(len(CLIP) + 1) + "a" * len(CLIP))))
            for _ in range(5):  # The server's loop reads that body meanwhile.
                client.get("/")
        assert client.post("/search", content=CLIP).json()["match"]
        assert slow[0].recv(100).startswith(b"HTTP/1.1 408")


def test_a_server_that_falls_behind_skips_to_the_newest_sound(serve):
    client = serve(index := Stalled(), listen_seconds=8)
    with listen(client) as connection:
        connection.send(bytes(2 * RATE))
        assert index.begun.acquire(timeout=60)
        for _ in range(7):
            connection.send(bytes(2 * RATE))
        assert connection.ping().wait(60)  # The server has read all that came before this.
        client.get("/")
        index.go.set()
        assert [(one["seconds"], one["final"]) for one in messages(connection)] == [(1, False), (8, True)]
