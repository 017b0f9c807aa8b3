"""A stand-in for the Hugging Face hub on loopback, which the real client library talks to."""

import contextlib
import hashlib
import http.server
import re
import threading

COMMIT = "c0ffee" + "0" * 34


@contextlib.contextmanager
def serving(repositories):
    """Serves a folder for each `USER/REPO`, at the revisions `main` and `v1`. Yields its address and the requests."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            requests.append(self.path)
            named = re.fullmatch(r"/([^/]+/[^/]+)/resolve/([^/]+)/([^/]+)", self.path)
            if not named or named[1] not in repositories:
                return self.reply(401, {"X-Error-Code": "RepoNotFound"})
            if named[2] not in ("main", "v1", COMMIT):
                return self.reply(404, {"X-Error-Code": "RevisionNotFound"})
            if not (path := repositories[named[1]] / named[3]).exists():
                return self.reply(404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": COMMIT})
            contents = path.read_bytes()
            return self.reply(200, {"X-Repo-Commit": COMMIT, "ETag": hashlib.sha256(contents).hexdigest()}, contents)

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def reply(self, status, headers, contents=b""):
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(contents)}.items():
                self.send_header(name, value)
            self.end_headers()
            return contents

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


def use(monkeypatch, address, cache):
    """Leads the client to this address alone, and to an empty cache. It read its environment when it was imported."""
    from huggingface_hub import constants

    monkeypatch.setattr(constants, "ENDPOINT", address)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", address + "/{repo_id}/resolve/{revision}/{filename}")
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(cache))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
