import contextlib
import threading

import httpx
import pytest

from afp_jax.serve import server
from afp_jax.serve.access import Access
from afp_jax.serve.limits import Limits


@pytest.fixture
def serve(shared_index):
    """Starts real servers on loopback, and gives a client of each."""
    with contextlib.ExitStack() as stack:

        def start(index=shared_index, access=None, tls=None, **limits):
            listener = stack.enter_context(server.bind("127.0.0.1", 0))
            running = server.create(index, access or Access(), Limits(**limits), tls)
            thread = threading.Thread(target=running.run, args=([listener],))
            address = f"http://127.0.0.1:{listener.getsockname()[1]}"
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, running, "should_exit", True)
            client = stack.enter_context(httpx.Client(base_url=address, timeout=120, trust_env=False))
            client.server, client.thread = running, thread
            return client

        yield start


@pytest.fixture
def client(serve):
    return serve()
