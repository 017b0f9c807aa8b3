"""`afp benchmark` on each layout, with tunes for music."""

import json
import shutil

import numpy as np
import pytest
import soundfile

from afp_jax import Index
from afp_jax.protocols import grid
from tests.sounds import RATE, cut, join, tune


def save(path, samples):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, RATE)


@pytest.fixture
def run(afp, tmp_path):
    def run(protocol, data, *flags, status=0):
        done = afp("benchmark", protocol, data, f"--output={tmp_path / 'out'}", *flags)
        assert done[0] == status, done[2]
        results = tmp_path / "out" / "results.json"
        return json.loads(results.read_text()) if done[1] else done[2]

    return run


@pytest.fixture
def nafp(tmp_path):
    """Three pairs of 23 rows. The first ends in silence, and the last query is of other music."""
    data = tmp_path / "data" / "archive" / "music"
    tracks = [np.append(cut(tune(0), 0, 9), np.zeros(3 * RATE)), cut(tune(1), 0, 12), cut(tune(2), 0, 12)]
    for number, (track, query) in enumerate(zip(tracks, [*tracks[:2], cut(tune(9), 0, 12)], strict=True)):
        save(data / f"test-query-db-500-30s/db/00{number}/a.wav", track)
        save(data / f"test-query-db-500-30s/query/00{number}/a.wav", query)
    save(data / "test-dummy-db-100k-full/part/a.wav", cut(tune(3), 0, 5.2))
    np.save(tmp_path / "data" / "test_ids_icassp2021.npy", [50, 2, 14, 27])
    return tmp_path / "data"


@pytest.fixture
def montage(tmp_path):
    """One query, which holds 4.3 to 11.7 s of `a` and, after other music, 2.5 to 9.5 s of `b`."""
    data = tmp_path / "data"
    for number, name in enumerate("abc"):
        save(data / f"references/{name}.wav", tune(number))
    save(data / "queries/q.wav", join(cut(tune(0), 4.3, 7.4), cut(tune(9), 0, 6.1), cut(tune(1), 2.5, 7)))
    header = "reference_id,query_id,reference_begin,reference_end,query_begin,query_end"
    (data / "annotations.csv").write_text(f"{header}\na,q,4,12,0,8\nb,q,2,10,13,21\n")
    rows = "q.wav,a.wav,0,7.4,unanimity\nq.wav,b.wav,13.5,20.5,majority\n"
    (data / "cross_annotations.csv").write_text(f"query,reference,query_start,query_end,x_tag\n{rows}")
    return data


@pytest.mark.parametrize("flags", [["--model=nafp"], [], ["--model=landmarks"]])
def test_nafp_keeps_silent_rows_and_follows_a_query_past_its_tracks_end(run, nafp, flags):
    results = run("nafp", nafp, *flags)
    assert "4 queries, 78 rows" in results["title"]
    assert ("decoder" in results["title"]) == (flags != ["--model=nafp"])
    assert results["rows"]["top 1 exact"]["2 s"] == results["rows"]["top 1 exact"]["10 s"] == 75


def test_nafps_fingerprints_can_be_scored_alone_and_with_any_lists(run, nafp, tmp_path):
    expected = run("nafp", nafp, "--search=sequence")["rows"]
    assert np.load(tmp_path / "out/query_shape.npy").tolist() == [69, 512]
    stored, ids = shutil.move(tmp_path / "out", tmp_path / "stored"), f"--test_ids={nafp}/test_ids_icassp2021.npy"
    assert "name that file with --test_ids" in run("nafp", stored, status=1)
    assert run("nafp", stored, ids)["rows"] == expected
    assert run("nafp", stored, ids, "--lookup=ivfpq", "--lists=8", "--probes=8")["rows"] == expected
    assert "takes no --model" in run("nafp", stored, ids, "--model=nafp", status=2)
    (stored / "db.mm").write_bytes(b"short")
    assert "db.mm: does not hold float32 vectors of the shape (69, 512)" in run("nafp", stored, ids, status=1)


def test_an_interrupted_run_goes_on_and_a_changed_file_is_read_again(run, nafp, tmp_path, monkeypatch):
    embed, calls = grid.embed, []

    def interrupted(*arguments, **options):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return embed(*arguments, **options)

    monkeypatch.setattr(grid, "embed", interrupted)
    run("nafp", nafp, "--search=sequence", status=130)
    for name in "query.mm", "progress/query.jsonl":
        with (tmp_path / "out" / name).open("ab") as file:
            file.write(b'{"torn')
    assert run("nafp", nafp, "--search=sequence")["rows"]["top 1 exact"]["10 s"] == 75
    assert len(calls) == 7 + 1
    save(nafp / "archive/music/test-query-db-500-30s/query/002/a.wav", cut(tune(2), 0, 12))
    assert run("nafp", nafp, "--search=sequence")["rows"]["top 1 exact"]["10 s"] == 100
    assert len(calls) == 7 + 2


@pytest.mark.parametrize("flags", [[], ["--search=sequence"]])
def test_nmfp_rounds_a_querys_start_to_the_nearest_row(run, tmp_path, flags):
    queries = tmp_path / "data/music/test/queries/clean-time_shifted-degraded"
    for number in range(2):
        save(tmp_path / f"data/music/test/database/000/00000{number}.wav", tune(number))
        save(queries / f"000/q{number}.wav", cut(tune(number), 2.95, 14))
        np.save(queries / f"000/q{number}.npy", [round(8000 * (2.95 + number / 2)), 0])
    (queries / "ground_truth.csv").write_text("query,reference\nx/q0.wav,y/000000.wav\nx/q1.wav,y/000001.wav\n")
    results = run("nmfp", tmp_path / "data", *flags)
    assert "4 windows" in results["title"]
    assert {name: row["5 s"] for name, row in results["rows"].items()} == {"track": 100, "exact": 50, "near": 100}


def test_pex_and_baf_write_bare_names_for_their_own_scorers(run, montage, tmp_path):
    assert run("pex", montage, "--nowarp")["rows"]["segment lengths"] == {"recall": 100, "precision": 100, "F": 100}
    assert (tmp_path / "out/matches.csv").read_text() == (montage / "annotations.csv").read_text()
    rows = run("baf", montage)["rows"]
    assert (rows["unanimity"]["precision"], rows["majority"]["F"]) == pytest.approx((740 / 14.4, 100), abs=3)
    header, first, _ = (tmp_path / "out/matches.csv").read_text().splitlines()
    assert header == "query,reference,query_start,query_end,ref_start,ref_end,score"
    assert first.startswith("q.wav,a.wav,0")


def test_a_query_that_cannot_be_read_is_named_and_the_rest_is_scored(run, montage, monkeypatch):
    (montage / "queries/broken.wav").write_bytes(b"RIFF")
    results = run("baf", montage, status=1)
    assert "broken.wav" in results["errors"][0]
    assert results["rows"]["majority"]["F"] > 95
    monkeypatch.setattr(Index, "monitor", None)
    assert run("baf", montage, status=1) == results


@pytest.mark.parametrize(
    ("protocol", "spoil", "cause"),
    [
        ("pex", lambda data: (data / "references/b.wav").unlink(), "references: lacks b, which annotations.csv names"),
        ("baf", lambda data: shutil.rmtree(data / "queries"), "data: lacks queries"),
        ("baf", lambda data: save(data / "references/more/a.wav", tune(0)), "cannot tell its name from"),
        ("pex", lambda data: (data / "annotations.csv").write_text("a\n1\n"), "has no column 'reference_begin'"),
        ("nmfp", lambda data: None, "lacks clean-time_shifted-degraded and database and ground_truth.csv"),
        ("nafp", shutil.rmtree, "data: is not a folder"),
    ],
)
def test_what_is_missing_is_named_before_any_work(run, montage, tmp_path, protocol, spoil, cause):
    spoil(montage)
    assert cause in run(protocol, montage, status=1)
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_not_written_to(afp, montage):
    status, _, err = afp("benchmark", "pex", montage, f"--output={montage}")
    assert (status, "name a new folder" in err) == (1, True)


@pytest.mark.parametrize(
    "arguments", [["shazam", "x"], ["pex"], ["pex", "x", "--lists=3"], ["nafp", "x", "--probes=3"]]
)
def test_a_wrong_call_is_refused(afp, arguments):
    assert afp("benchmark", *arguments)[0] == 2


def test_mirex_answers_with_the_paths_as_they_were_listed(afp, run, montage, monkeypatch):
    monkeypatch.chdir(montage)
    save(montage / "one clip.wav", cut(tune(2), 3, 4))
    save(montage / "silent.wav", np.zeros(RATE))
    (montage / "tracks.txt").write_bytes(b"references/a.wav\r\n./references/c.wav\r\n\r\n")
    (montage / "queries.txt").write_text("one clip.wav\nsilent.wav\n")
    assert "run the builder first" in afp("benchmark", "mirex", "matcher", "queries.txt", "db", "answers.txt")[2]
    assert afp("benchmark", "mirex", "builder", "tracks.txt", "db")[0] == 0
    assert afp("benchmark", "mirex", "matcher", "queries.txt", "db", "answers.txt")[0] == 0
    assert (montage / "answers.txt").read_text() == "one clip.wav\t./references/c.wav\nsilent.wav\t\n"
    (montage / "ground_truth.txt").write_text("one clip.wav\t./references/c.wav\nsilent.wav\treferences/a.wav\n")
    monkeypatch.chdir("/")
    assert run("mirex", montage)["rows"] == {"hit rate": {"top 1": 50}}
