import pytest
from websockets.exceptions import InvalidStatus

from afp_jax.serve.access import Access
from tests.serve.clients import CLIP, begin, listen, refusal


def test_on_loopback_a_foreign_host_or_origin_is_refused(client):
    port = client.base_url.port
    for host in ("localhost", f"LOCALHOST:{port}", f"[::1]:{port}", "127.0.0.1:9"):
        assert client.get("/info", headers={"Host": host}).status_code == 200
    for origin in (f"http://127.0.0.1:{port}", f"http://localhost:{port}"):
        assert client.get("/info", headers={"Origin": origin}).status_code == 200
    for host in ("other.test", f"localhost.other.test:{port}", "127.0.0.1.other.test", "other.test@localhost", "[", ""):
        assert refusal(client.get("/", headers={"Host": host}))[0] == 403
    for origin in (f"http://other.test:{port}", "null", "http://localhost:9", "http://localhost:x", ""):
        assert refusal(client.post("/search", content=CLIP, headers={"Origin": origin}))[0] == 403


def test_the_websocket_is_refused_likewise(client):
    with pytest.raises(InvalidStatus, match="403"):
        listen(client, origin="http://other.test")
    upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
    for host, status in (("localhost", b"101"), ("other.test", b"403")):
        request = f"GET /listen?rate=8000 HTTP/1.1\r\nHost: {host}\r\n{upgrade}{'A' * 22}==\r\n\r\n"
        with begin(client.base_url.port, request) as connection:
            assert connection.recv(100).split()[1] == status


@pytest.mark.parametrize(
    ("address", "is_local"), [("127.0.0.2", True), ("::1", True), ("0.0.0.0", False), ("::", False)]
)
def test_only_loopback_goes_without_a_token(address, is_local):
    first, second = Access.of("name", address), Access.of("name", address)
    assert (first.is_local, first.token is None, first.token == second.token) == (is_local,) * 3
    assert Access.of("name", address, "chosen").token == "chosen"


def test_a_token_is_needed_for_all_but_the_pages_own_files(serve):
    client = serve(access=Access(is_local=False, token="secret"))
    for path in ("/", "/info", "/tracks", "/openapi.json"):
        assert client.get(path, params={"token": "secret"}, headers={"Host": "laptop.test"}).status_code == 200
        assert client.get(path, headers={"Authorization": "Bearer secret"}).status_code == 200
        for query in ("", "?token=", "?token=secre", "?token=é"):
            assert refusal(client.get(path + query))[0] == 401
    assert refusal(client.post("/search", content=CLIP))[0] == 401
    assert client.get("/page.js").status_code == 200
    with pytest.raises(InvalidStatus, match="403"):
        listen(client)
    with listen(client, "rate=8000&token=secret") as connection:
        assert connection.response.status_code == 101
