"""Real Ray clusters on this machine, whose workers are killed. Only `make test-ray` can run these."""

import contextlib
import json
import socket
import subprocess
import sys
import time

import httpx
import psutil
import pytest
from etils import epath

from afp_jax import Index
from afp_jax.index.parts import folders
from afp_jax.machine import ray_cluster
from afp_jax.training.data import datasets, recordings
from tests.cluster.processes import PATIENCE_SECONDS, afp, environment, python, started, wait_until
from tests.sounds import cut, join, tune, write

pytestmark = pytest.mark.ray

TRACKS = 24


@pytest.fixture(scope="module", autouse=True)
def _cut_off():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run these with `make test-ray`"


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sounds")
    for number in range(TRACKS):
        write(folder / f"music/{number}.wav", join(*[tune(number, 10)] * 6))
    write(folder / "clip.wav", cut(tune(1, 10), 3, 4))
    write(folder / "programme.wav", join(tune(3, 10), tune(50, 10), tune(4, 10)))
    Index.create(folder / "whole").add(folder / "music")
    afp(1, "merge", f"--index={folder / 'parts'}", "--parts=2", folder / "whole")
    return folder


@pytest.fixture(scope="module")
def nodes():
    """A head that does no work, and two nodes with a CPU each."""
    with ray_cluster.embedded() as options:
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        cluster.add_node(num_cpus=0, include_dashboard=False, temp_dir=options["_temp_dir"])
        for _ in range(2):
            cluster.add_node(num_cpus=1)
        cluster.flag = f"--ray={cluster.address}"
        yield cluster
        cluster.shutdown()


def workers(title):
    """Only among the processes that this one has started."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [process] * "".join(process.cmdline()).startswith(f"ray::{title}")
    return found


def holders(part):
    return [one for one in workers("PartActor") if any(str(part) in area.path for area in one.memory_maps())]


def kill_a_worker(title, running):
    found = []
    wait_until(lambda: found.extend(workers(title)) or found, running)
    found[0].kill()


def stored(*paths):
    """Each track's fingerprints, by their checksum."""
    checksums = {}
    for path in paths:
        with Index.open(path)._folder.transaction() as db:
            checksums |= {record.track.track: record.checksum for record in db.records()}
    return checksums


@contextlib.contextmanager
def serving(*flags):
    command = [sys.executable, "-m", "afp_jax", "serve", "--port=0", *flags]
    with subprocess.Popen(command, env=environment(1), stdout=subprocess.PIPE, text=True) as server:
        try:
            link = server.stdout.readline().split()[-1]
            with httpx.Client(base_url=link, trust_env=False, timeout=PATIENCE_SECONDS) as client:
                yield server, client
        finally:
            server.terminate()


def listening():
    return {one.laddr.ip.removeprefix("::ffff:") for one in psutil.net_connections() if one.status == "LISTEN"}


def test_the_embedded_cluster_binds_loopback_probes_nothing_and_leaves_nothing(sounds):
    with socket.create_server(("169.254.169.254", 80)) as metadata:
        metadata.setblocking(False)
        with serving("--ray=local", f"--index={sounds / 'whole'}") as (server, client):
            assert client.post("/search", content=(sounds / "clip.wav").read_bytes()).json()["match"]
            assert listening() == {"127.0.0.1", "169.254.169.254"}
            own = psutil.Process(server.pid).children(recursive=True)
        assert server.returncode == 0
        wait_until(lambda: not any(one.is_running() and one.status() != "zombie" for one in own), [])
        with pytest.raises(BlockingIOError):
            metadata.accept()

        # Ray's own defaults do both, and these checks notice it.
        show = "print({one.laddr.ip for one in psutil.net_connections() if one.status == 'LISTEN'})"
        plain = python(1, "-c", f"import psutil, ray; ray.init('local', include_dashboard=False); {show}").stdout
        assert any(address in plain for address in ("192.0.2.1", "0.0.0.0", "'::'"))
        metadata.accept()[0].close()


def test_indexing_loses_nothing_to_a_dead_worker_or_accelerator_and_resumes(nodes, sounds, tmp_path, capfd):
    index = "index", nodes.flag, f"--index={tmp_path / 'index'}", sounds / "music"
    accelerated = nodes.add_node(num_cpus=0, num_gpus=1)  # Ray takes its word for it, and JAX uses the CPU.
    with started(1, 1, *index) as running:
        kill_a_worker("task", running)
        wait_until(lambda: stored(tmp_path / "index"), running)
        nodes.remove_node(accelerated, allow_graceful=False)
        assert running[0].wait(PATIENCE_SECONDS) == 0
    printed = capfd.readouterr()
    assert ("with 2 CPUs and 1 accelerator" in printed.err, f"{TRACKS} added." in printed.out) == (True, True)
    assert stored(tmp_path / "index") == stored(sounds / "whole")

    index = "index", nodes.flag, f"--index={tmp_path / 'parts'}", "--parts=3", sounds / "music"
    parts = [tmp_path / "parts" / folders.name(number, 3) for number in range(3)]
    with started(1, 1, *index) as running:  # The first task is a part's writer, and then the command itself dies.
        kill_a_worker("task", running)
        wait_until(lambda: stored(*parts), running)
    assert " unchanged." in afp(1, *index).stdout
    assert stored(*parts) == stored(sounds / "whole")


def test_a_dead_part_is_named_and_restarted(nodes, sounds, tmp_path):
    gate = tmp_path / "gate.py"  # An actor runs this as it starts, so that the test can keep it down.
    gate.write_text(
        "import os, time, afp_jax\n"
        "while os.path.exists(__file__ + '.shut'): time.sleep(0.1)\n"
        "afp_jax.register_method('unused', afp_jax.methods.BalancedHash)\n"
    )
    part = sounds / "parts" / folders.name(folders.part_of(sounds / "music/1.wav", 2), 2)
    flags = f"--index={sounds / 'parts'}", "--wait_seconds=0", f"--method_file={gate}"
    with serving(nodes.flag, *flags) as (server, client):

        def search():
            return client.post("/search", content=(sounds / "clip.wav").read_bytes())

        before = search().json()
        (actor,) = holders(part)
        (shut := tmp_path / "gate.py.shut").touch()
        actor.kill()
        during = search()
        assert (during.status_code, during.json()["missing_parts"]) == (503, [part.name])
        assert client.get("/health").status_code == 200
        shut.unlink()
        wait_until(lambda: time.sleep(0.2) or search().status_code == 200, [server])
        assert search().json() == before
    wait_until(lambda: not workers("PartActor"), [])


def test_a_replica_answers_for_one_that_is_dead_or_hangs(nodes, sounds, capfd):
    with serving(nodes.flag, f"--index={sounds / 'whole'}", "--replicas=2", "--wait_seconds=0") as (server, client):

        def answers():
            return [client.post("/search", content=(sounds / "clip.wav").read_bytes()).json() for _ in range(4)]

        before = answers()
        assert before[0]["match"]["track"] == str(sounds / "music/1.wav")
        dead, hung = holders(sounds / "whole")
        assert dead.ppid() != hung.ppid()  # They are on different nodes.
        dead.kill()
        assert answers() == before
        wait_until(lambda: answers() and len(holders(sounds / "whole")) == 2, [server])
        hung.suspend()
        try:
            assert answers() == before
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                hung.resume()
    assert "Traceback" not in capfd.readouterr().err


def test_a_monitor_waits_for_a_restart_and_hears_the_plays_of_one_index(nodes, sounds, capfd):
    monitor = "monitor", nodes.flag, f"--index={sounds / 'parts'}", "--format=jsonl", sounds / "programme.wav"
    wait_until(lambda: not workers("PartActor"), [])
    with started(1, 1, *monitor) as running:
        kill_a_worker("PartActor.ask", running)
        assert running[0].wait(PATIENCE_SECONDS) == 0
    plays = [json.loads(line) for line in capfd.readouterr().out.splitlines()]
    expected = list(Index.open(sounds / "whole").monitor(sounds / "programme.wav"))
    assert [play["track"] for play in plays] == [str(sounds / f"music/{number}.wav") for number in (3, 4)]
    assert [play["query_end"] for play in plays] == pytest.approx([play.query_end for play in expected], abs=0.15)


def test_a_data_set_is_the_same_after_a_worker_has_died(nodes, sounds, tmp_path):
    with started(1, 1, "prepare", nodes.flag, f"--dataset={tmp_path}", sounds / "music") as running:
        kill_a_worker("task", running)
        assert running[0].wait(PATIENCE_SECONDS) == 0
    prepared = dict(datasets.open_sounds(epath.Path(tmp_path), "music", 16_000, print))
    expected = list(recordings.read(sorted((sounds / "music").iterdir()), "music", 16_000, print))
    assert len(prepared) == TRACKS
    assert all((prepared[path.name][:] == samples).all() for path, samples in expected)


def test_a_users_method_reaches_the_workers_and_a_file_that_kills_them_fails_alone(nodes, tmp_path):
    (tmp_path / "mine.py").write_text(
        """
import os
import numpy as np
import afp_jax
from afp_jax.methods import from_function

def spectra(segments):
    if np.median(segments) > 0.4:
        os._exit(1)
    return np.abs(np.fft.rfft(segments.reshape(len(segments), -1, 250))).mean(axis=1)

afp_jax.register_method("mine", from_function(spectra, rate=8000, segment_seconds=1, hop_seconds=0.5))
"""
    )
    write(tmp_path / "music/good.wav", tune(1, 10))
    write(tmp_path / "music/poison.wav", 0.9 + 0.1 * tune(2, 10))
    flags = nodes.flag, f"--method_file={tmp_path / 'mine.py'}", f"--index={tmp_path / 'index'}"
    done = afp(1, "index", *flags, "--model=mine", tmp_path / "music", check=False)
    assert (done.stdout[:18], "poison.wav: 4 Ray workers died" in done.stderr) == ("1 added, 1 failed.", True)
    assert "good.wav" in afp(1, "search", *flags, "--top=2", tmp_path / "music/good.wav").stdout.splitlines()[1]


def test_an_address_where_no_cluster_answers_is_refused_at_once(tmp_path):
    done = afp(1, "index", "--ray=127.0.0.1:1", f"--index={tmp_path}", tmp_path, check=False)
    assert done.stderr == "error: --ray=127.0.0.1:1: no cluster answers there (Connection refused)\n"
