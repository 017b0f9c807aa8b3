import json
import tracemalloc
from pathlib import Path

import faiss
import numpy as np
import pandas as pd
import pytest

from afp_jax import Index, StoreError, load_model
from afp_jax.index import export
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing
from tests.sounds import RATE, cut, tune
from tests.store import stores

DATA = Path(__file__).parent / "data"


def arrays(folder):
    return {path.stem: np.load(path) for path in folder.glob("*.npy")}


def test_numpy_pandas_and_faiss_read_an_export_as_it_is(afp, tmp_path, shared_index, music):
    status, out, _ = afp("export", f"--index={shared_index.path}", f"--output={tmp_path / 'new/out'}", "--format=jsonl")
    assert (status, json.loads(out)["fingerprints"]) == (0, shared_index.info().fingerprints)
    found, tracks, model = arrays(tmp_path / "new/out"), pd.read_csv(tmp_path / "new/out/tracks.csv"), load_model()
    assert tracks.track.tolist() == [track.track for track in shared_index.tracks()]
    assert found["track_ids"].tolist() == tracks.id.repeat(tracks.rows).tolist()

    expected, rows = model.fingerprint(music / "2.wav"), slice(tracks.first_row[2], tracks.first_row[3])
    np.testing.assert_array_equal(found["times"][rows], expected.times)
    np.testing.assert_array_equal(found["codes"][rows], expected.codes)
    assert np.vecdot(found["vectors"][rows], expected.vectors).mean() > 0.99

    flat = faiss.IndexFlatIP(256)
    flat.add(np.load(tmp_path / "new/out/vectors.npy", mmap_mode="r"))
    row = flat.search(model.fingerprint(cut(tune(4), 7, 1), rate=RATE, query=True).vectors, 1)[1][0, 0]
    assert (found["vectors"].dtype, found["track_ids"][row], found["times"][row]) == (np.float32, 4, pytest.approx(7))


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("format-1/landmarks", {"keys"}),
        ("format-1/nafp", {"vectors"}),
        ("format-2/tiny", {"vectors", "codes"}),
    ],
)
def test_each_kind_of_index_gives_its_own_files(tmp_path, name, files):
    index = Index.open(DATA / name)
    assert index.export(tmp_path) == index.info().fingerprints
    assert {name: len(one) for name, one in arrays(tmp_path).items()} == dict.fromkeys(
        {"times", "track_ids", *files}, index.info().fingerprints
    )


def test_an_empty_index_gives_empty_arrays(tmp_path, empty_index):
    assert empty_index.export(tmp_path / "out") == 0
    assert arrays(tmp_path / "out")["vectors"].shape == (0, 256)


def made_up(path, sizes):
    folder = stores.create(path)
    with writing(folder) as writer:
        for name, size in sizes.items():
            writer.put(stores.entry(name, size))
    return Snapshot.take(folder)


def test_memory_does_not_grow_with_a_large_sorted_index(tmp_path, monkeypatch):
    monkeypatch.setattr("afp_jax.store.files.shards.SORTED_ROWS", 100_000)
    snapshot = made_up(tmp_path / "index", {f"{number:03}": 4000 for number in range(100)})
    assert any("sorted" in name for name in snapshot.shards)
    tracemalloc.start()
    export.write(snapshot, 0.1, tmp_path / "out", progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "out/vectors.npy").stat().st_size / 8
    last = stores.entry("099", 4000).rows
    np.testing.assert_array_equal(arrays(tmp_path / "out")["vectors"][-4000:], stores.LAYOUT.decode(last.vectors))


def test_names_stay_text_in_the_sheet_and_are_exact_in_the_json(tmp_path):
    names = ["=1+1", 'a,"b"\n\x1b[2J', "caf\udce9", "曲"]
    export.write(made_up(tmp_path / "index", dict.fromkeys(names, 3)), 0.1, tmp_path / "out", progress=False)
    assert pd.read_csv(tmp_path / "out/tracks.csv").track.tolist() == ["'=1+1", r'a,"b"\n\x1b[2J', r"caf\xe9", "曲"]
    assert [json.loads(line)["track"] for line in (tmp_path / "out/tracks.jsonl").open()] == names


def test_a_damaged_track_is_named_and_no_file_is_left(tmp_path, index):
    shard = max(index.path.glob("shards/*"), key=lambda path: path.stat().st_size)
    shard.write_bytes(shard.read_bytes()[:-8] + b"damaged!")
    with pytest.raises(StoreError, match=r"\d\.wav: cannot be exported"):
        index.export(tmp_path / "out")
    assert list((tmp_path / "out").iterdir()) == []


def test_only_what_a_killed_export_left_is_overwritten(tmp_path, shared_index):
    (tmp_path / "keys.npy.partial").write_text("half")
    shared_index.export(tmp_path)
    before = stores.files(tmp_path)
    assert not any(path.suffix == ".partial" for path in before)
    for folder in (tmp_path, tmp_path / "times.npy"):
        with pytest.raises(StoreError, match="not an empty folder"):
            shared_index.export(folder)
    assert stores.files(tmp_path) == before
