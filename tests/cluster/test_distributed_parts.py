import io
import json
import os
import pickle
import re
import shutil
from pathlib import Path

import pytest

from afp_jax import Index
from afp_jax.cli.main import main
from afp_jax.index.parts import on_jax
from tests.cluster.processes import PATIENCE_SECONDS, afp, cluster, started, wait_until
from tests.sounds import cut, in_noisy_room, tune, write

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sounds")
    for number in range(24):
        write(folder / f"music/{number}.wav", tune(number, 8))
    for number in (0, 1, 2, 3, 40, 41):
        write(folder / f"clips/{number}.wav", in_noisy_room(cut(tune(number, 8), 2.34, 3), number, snr_db=3))
    (folder / "clips/broken.wav").write_text("words")
    return folder


def best(output):
    lines = [json.loads(line) for line in output.splitlines()]
    tops = [line["match"] for line in lines if line["match"]]
    names = [(line["query"], line.get("error"), line["match"] and line["match"]["track"]) for line in lines]
    return names, [top[key] for top in tops for key in ("offset", "score", "confidence")]


@pytest.mark.parametrize("model", ["balanced-hash", "landmarks"])
def test_a_search_across_parts_and_their_merger_give_the_answers_of_one_index(tmp_path, sounds, capsys, model):
    def search(index):
        return "search", f"--index={tmp_path / index}", "--format=jsonl", str(sounds / "clips")

    Index.create(tmp_path / "one", model=model).add(sounds / "music")
    main(search("one"))
    names, figures = best(capsys.readouterr().out)
    assert sum(match is not None for _, _, match in names) >= 3

    cluster(2, 1, "index", f"--index={tmp_path / 'parts'}", f"--model={model}", sounds / "music")
    parts = sorted((tmp_path / "parts").iterdir())
    assert [part.name for part in parts] == ["part-00000-of-00002", "part-00001-of-00002"]
    assert sum(sizes := [Index.open(part).info().tracks for part in parts]) == 24 > max(sizes)
    across = cluster(2, 1, *search("parts"), check=False)
    assert (across.returncode, across.stderr.count("broken.wav")) == (1, 1)
    assert best(across.stdout) == (names, pytest.approx(figures, abs=0.02))

    main(["merge", f"--index={tmp_path / 'merged'}", *map(str, parts)])
    capsys.readouterr()
    main(search("merged"))
    assert best(capsys.readouterr().out) == (names, pytest.approx(figures, abs=0.02))


def listening_addresses(pid):
    inodes = {os.readlink(link) for link in Path(f"/proc/{pid}/fd").iterdir() if link.exists()}
    rows = [line.split() for name in ("tcp", "tcp6") for line in Path(f"/proc/net/{name}").read_text().splitlines()[1:]]
    return [row[1].partition(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in inodes]


def test_a_cluster_listens_on_loopback_and_when_a_process_dies_a_rerun_finishes(tmp_path, sounds, capfd):
    index = "index", f"--index={tmp_path}", sounds / "music"
    with started(2, 1, *index) as running:
        wait_until(lambda: (tmp_path / "part-00001-of-00002/catalogue.sqlite").exists(), running)
        running[1].kill()
        if Path("/proc/net/tcp6").exists():
            addresses = listening_addresses(running[0].pid)
            assert len(addresses) >= 2  # The coordinator and Gloo.
            assert all(address.endswith("0100007F") for address in addresses)
        assert running[0].wait(PATIENCE_SECONDS) != 0
    assert re.search("another process has stopped|another task died", capfd.readouterr().err)  # Ours, or JAX's.
    cluster(2, 1, *index)
    assert sum(Index.open(part).info().tracks for part in tmp_path.iterdir()) == 24


def test_a_message_from_another_process_cannot_name_code_to_run():
    with pytest.raises(pickle.UnpicklingError, match="getcwd"):
        on_jax._Unpickler(io.BytesIO(pickle.dumps(os.getcwd))).load()


def test_parts_of_another_count_are_named(tmp_path, shared_index, sounds):
    shutil.copytree(shared_index.path, tmp_path / "part-00000-of-00003")
    done = cluster(1, 1, "search", f"--index={tmp_path}", sounds / "clips", check=False)
    assert (done.returncode, "was made by 3 processes" in done.stderr) == (1, True)


def test_a_cluster_that_is_described_in_part_is_refused_in_one_sentence(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "127.0.0.1:1")
    monkeypatch.setenv("JAX_NUM_PROCESSES", "2")
    monkeypatch.setenv("JAX_PROCESS_ID", "2")
    done = afp(1, "index", "--distributed", f"--index={tmp_path}", tmp_path, check=False)
    assert (done.returncode, done.stderr.count("\n"), "cannot join a cluster" in done.stderr) == (1, 1, True)
