import importlib.util
import json
import os
import signal
import socket
import ssl
import subprocess
import sys
import time
from types import SimpleNamespace

import httpx
import psutil
import pytest
import trustme
from websockets.sync.client import connect

from afp_jax.cli.main import main
from afp_jax.serve import server
from tests.serve.clients import CLIP, begin, head, pcm
from tests.sounds import RATE, cut, tune


@pytest.fixture
def start(shared_index):
    processes = []

    def run(*flags, **variables):
        command = [sys.executable, "-m", "afp_jax", "serve", f"--index={shared_index.path}", "--port=0", *flags]
        pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        processes.append(subprocess.Popen(command, env=os.environ | variables, **pipes))
        return processes[-1], httpx.URL(processes[-1].stdout.readline().split()[-1])

    yield run
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def pem(tmp_path):
    authority = trustme.CA()
    issued, context = authority.issue_cert("127.0.0.1"), ssl.create_default_context()
    issued.cert_chain_pems[0].write_to_path(tmp_path / "certificate.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    authority.configure_trust(context)
    return tmp_path / "certificate.pem", tmp_path / "key.pem", context


def accepts(port):
    with socket.socket() as connection:
        return connection.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_lets_running_requests_finish(start, stop):
    process, link = start()
    assert (link.host, link.query) == ("127.0.0.1", b"")
    with (
        begin(link.port, head(len(CLIP), "Expect: 100-continue")) as upload,
        connect(f"ws://127.0.0.1:{link.port}/listen?rate={RATE}", proxy=None) as listener,
    ):
        assert upload.recv(100).startswith(b"HTTP/1.1 100")
        process.send_signal(stop)
        while accepts(link.port):
            time.sleep(0.05)
        upload.sendall(CLIP)
        listener.send(pcm(cut(tune(2), 3, 4)))
        assert b"1.wav" in upload.makefile("rb").read()
        assert json.loads(listener.recv())["match"]["track"].endswith("2.wav")
    assert (process.wait(60), process.stderr.read()) == (0, "")


@pytest.mark.slow
def test_the_printed_link_works_with_https_and_a_token(start, pem):
    certificate, key, context = pem
    _, link = start(f"--certificate={certificate}", f"--key={key}", AFP_TOKEN="a b&c")
    with httpx.Client(verify=context, trust_env=False) as client:
        assert (link.scheme, client.get(link).status_code) == ("https", 200)
        assert client.get(link.copy_with(query=None)).status_code == 401


def test_what_keeps_it_from_starting_is_named(shared_index, pem, capsys, monkeypatch):
    def error(*flags):
        assert main(["serve", f"--index={shared_index.path}", *flags])
        (line,) = capsys.readouterr().err.splitlines()
        return line

    certificate, key, _ = pem
    assert "must be given together" in error(f"--key={key}")
    assert "absent.pem: cannot be read (no such file" in error(f"--certificate={certificate}", "--key=absent.pem")
    assert "are not a PEM certificate and its own key" in error(f"--certificate={key}", f"--key={certificate}")
    with server.bind("127.0.0.1", 0) as taken:
        assert "address already in use" in error(f"--port={taken.getsockname()[1]}")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name != "fastapi")
    assert "pip install '.[serve]'" in error()


def test_a_server_on_all_addresses_has_a_link_for_each_that_a_phone_might_reach(monkeypatch):
    own = [SimpleNamespace(family=socket.AF_INET, address=one) for one in ("127.0.0.1", "192.0.2.7")]
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: {"card": own})
    assert server.links("0.0.0.0", "0.0.0.0", 8000, False, "secret") == ["http://192.0.2.7:8000/?token=secret"]
