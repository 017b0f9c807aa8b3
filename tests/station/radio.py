"""A station on loopback, whose every connection follows a script."""

import contextlib
import http.server
import threading


@contextlib.contextmanager
def serving(*connections):
    """Each connection is a function of its handler. Later ones get 503. It gives the URL and the requests."""
    scripts, requests = iter(connections), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self)
            with contextlib.suppress(ConnectionError):
                next(scripts, lambda handler: handler.send_error(503))(self)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


def sending(data, *, is_file=False, status=b"HTTP/1.0 200 OK", then=lambda: None):
    def script(handler):
        length = b"Content-Length: %d\r\n" % len(data) if is_file else b""
        handler.wfile.write(status + b"\r\n" + length + b"\r\n" + data)
        then()

    return script
