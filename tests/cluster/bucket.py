"""A stand-in for Cloud Storage on loopback, which the real client libraries talk to."""

import contextlib
import functools
import http.server
import re
import threading
from urllib import parse

from gcp_storage_emulator.exceptions import NotFound
from gcp_storage_emulator.handlers import buckets
from gcp_storage_emulator.server import RequestHandler
from gcp_storage_emulator.storage import Storage


class Handler(RequestHandler):
    """Adds what ArrayRecord and TensorStore need of a download: a range from the end, and the object's generation."""

    def do_GET(self):
        if named := re.search(r"/b/([^/]+)/o/([^?]+)\?.*alt=media", self.path):
            with contextlib.suppress(NotFound):
                self.stored = self.storage.get_file_obj(named[1], parse.unquote(named[2]))
                if last := re.fullmatch(r"bytes=-(\d+)", self.headers.get("range", "")):
                    self.headers.replace_header("range", f"bytes={max(0, int(self.stored['size']) - int(last[1]))}-")
        with contextlib.suppress(ConnectionError):  # A client hangs up when it has read enough.
            super().do_GET()

    def end_headers(self):
        if stored := getattr(self, "stored", None):
            self.send_header("x-goog-generation", stored["generation"])
        super().end_headers()


@contextlib.contextmanager
def serving(name):
    """Yields the environment that leads every client to a new, empty bucket, and to no one else for credentials."""
    storage = Storage(use_memory_fs=True)
    buckets.create_bucket(name, storage)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, storage)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"127.0.0.1:{server.server_port}"
        clients = "STORAGE_EMULATOR_HOST", "TENSORSTORE_GCS_HTTP_URL", "CLOUD_STORAGE_EMULATOR_ENDPOINT"
        try:
            yield {
                **dict.fromkeys(clients, f"http://{address}"),
                **dict.fromkeys(("GCE_METADATA_HOST", "GCE_METADATA_ROOT", "GCE_METADATA_IP"), address),
                "NO_GCE_CHECK": "true",
                "GOOGLE_APPLICATION_CREDENTIALS": "no-such-credentials.json",
                "GOOGLE_AUTH_TOKEN_FOR_TESTING": "none",
                "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
            }
        finally:
            server.shutdown()
