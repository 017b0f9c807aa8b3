"""A catalogue in parts, held by one process. Ray and JAX's runtime ask the same questions, in tests/cluster."""

import csv
import itertools
import json
import shutil

import numpy as np
import pytest

from afp_jax import Index
from afp_jax.audio.timing.unwarp import Warp, unwarp
from afp_jax.index.parts import folders
from afp_jax.index.parts.api import Parts
from afp_jax.index.parts.part import Part
from tests.serve.clients import listen, messages, pcm
from tests.serve.conftest import serve  # noqa: F401
from tests.sounds import RATE, add, cut, in_noisy_room, join, tune, write


@pytest.fixture
def parts(tmp_path, shared_index, music):
    """The fewest parts that part 1.wav from 2.wav, whatever the folder's name makes of their hashes."""
    count = next(n for n in itertools.count(3) if len({folders.part_of(music / f"{i}.wav", n) for i in (1, 2)}) == 2)
    return split(shared_index, tmp_path / "parts", count)


def split(index, path, count):
    parts = Parts(path, count).create(model=index.path, storage=None, bundle=None, block=None)
    parts.merge([index])
    return parts


def folder_of(parts, track):
    return parts.folders[folders.part_of(track, parts.count)]


def figures(result):
    return [getattr(result.match, name) for name in ("offset", "score", "confidence", "tempo", "pitch")]


@pytest.mark.parametrize("model", ["balanced-hash", "landmarks"])
def test_parts_give_the_answers_of_one_index_even_if_some_are_empty(tmp_path, music, shared_index, model):
    whole = shared_index
    if model == "landmarks":
        (whole := Index.create(tmp_path / "whole", model=model)).add(music)
    parts = split(whole, tmp_path / "parts", 8)
    assert parts.tracks() == whole.tracks()
    assert 0 in [part.info().tracks for part in parts.indexes()]
    for clip in in_noisy_room(cut(tune(2), 5.3, 4), 0, 10), cut(tune(1), 1, 18):
        ours, expected = (one.search(clip, rate=RATE) for one in (parts, whole))
        assert (ours.match.track, ours.missing_parts) == (expected.match.track, ())
        assert figures(ours) == pytest.approx(figures(expected), abs=0.03)
    assert parts.search(cut(tune(40), 2, 5), rate=RATE).match is None


@pytest.mark.slow
@pytest.mark.parametrize("model", ["balanced-hash", "landmarks"])
def test_a_clip_at_another_speed_is_found_across_parts(tmp_path, model):
    add(whole := Index.create(tmp_path / "whole", model=model), a=tune(4), d=tune(5))
    parts, faster = split(whole, tmp_path / "parts", 2), unwarp(cut(tune(4), 3, 4), RATE, Warp(1 / 1.1, 1 / 1.1))
    assert [part.info().tracks for part in parts.indexes()] == [1, 1]
    match = parts.search(faster, rate=RATE, warp=True).match
    assert (match.track, match.offset, match.tempo) == ("a", pytest.approx(3, abs=0.1), pytest.approx(1.1, abs=0.01))


def test_a_monitor_hears_the_plays_of_one_index(parts, shared_index):
    stream = join(cut(tune(0), 3, 12), cut(tune(40), 0, 6), cut(tune(3), 2, 10), cut(tune(5), 8, 10))
    ours, expected = (list(one.monitor(stream, rate=RATE)) for one in (parts, shared_index))
    assert [play.track[-5:] for play in ours] == ["0.wav", "3.wav", "5.wav"]
    edges = [[(play.query_start, play.query_end, play.track_start) for play in plays] for plays in (ours, expected)]
    np.testing.assert_allclose(*edges, atol=0.15)


def test_only_the_best_few_tracks_are_fetched_however_many_parts_there_are(tmp_path, empty_index, monkeypatch):
    for number in range(30):
        empty_index.add_samples(str(number), tune(number, 3), rate=RATE)
    parts, fetch, fetched = split(empty_index, tmp_path / "parts", 6), Part.fetch, []
    monkeypatch.setattr(Part, "fetch", lambda *given, **named: fetched.extend(own := fetch(*given, **named)) or own)
    assert parts.search(tune(7, 3), rate=RATE, top=2).match.track == "7"
    assert 2 < len(fetched) <= 10


def test_an_answer_without_a_part_says_so_and_is_never_a_plain_no_match(parts, music, afp, tmp_path):
    lost = folder_of(parts, music / "1.wav")
    clips = [write(tmp_path / f"{n}.wav", cut(tune(n), 7, 4)) for n in (1, 2)]
    shutil.rmtree(lost)
    status, out, err = afp("search", f"--index={parts.path}", *clips)
    unanswered = f"{lost.name} of the catalogue did not answer"
    assert (status, err.count(f"{lost}: no such index"), "no match" in out) == (1, 1, False)
    assert [line.endswith(unanswered) for line in out.splitlines()] == [True, True]
    missed, found = map(json.loads, afp("search", f"--index={parts.path}", "--format=jsonl", *clips)[1].splitlines())
    assert (missed["match"], missed["error"]) == (None, f"no answer, since {unanswered}")
    assert (found["missing_parts"], "error" in found, bool(found["match"])) == ([lost.name], False, True)

    assert afp("index", f"--index={parts.path}", music)[0] == 0  # The same command makes the lost part again.
    assert afp("search", f"--index={parts.path}", *clips)[0] == 0


def test_a_server_refuses_to_say_no_match_while_a_part_is_missing(parts, music, serve):  # noqa: F811
    client, lost = serve(parts), folder_of(parts, music / "1.wav")
    clip = write(parts.path.parent / "clip.wav", cut(tune(1), 7, 4)).read_bytes()
    assert client.post("/why", content=clip).json()["similarity"]
    lost.rename(aside := parts.path.parent / "aside")
    response, health = client.post("/search", content=clip), client.get("/health").json()
    assert (response.status_code, response.json()["missing_parts"]) == (503, [lost.name])
    assert (health["status"], health["missing_parts"]) == ("degraded", [lost.name])
    with listen(client) as socket:
        socket.send(pcm(cut(tune(1), 7, 2)))
        assert "error" not in json.loads(socket.recv())
        socket.send("end")
        assert "did not answer" in messages(socket)[-1]["error"]
    aside.rename(lost)
    assert client.post("/search", content=clip).json()["match"]["track"] == str(music / "1.wav")
    assert client.get("/health").json()["status"] == "ok"


def test_a_monitor_logs_a_gap_for_the_time_that_a_part_is_missing(parts, music):
    lost, gaps = folder_of(parts, music / "1.wav"), []

    def stream():
        yield cut(tune(40), 0, 9)
        lost.rename(parts.path.parent / "aside")
        yield join(cut(tune(1), 0, 6), cut(tune(42), 0, 3))
        (parts.path.parent / "aside").rename(lost)
        yield cut(tune(41), 0, 9)

    assert list(parts.monitor(stream(), rate=RATE, on_gap=gaps.append)) == []
    ((gap),) = gaps
    assert (gap.event, gap.query_start <= 9, 15 <= gap.query_end <= 18) == ("missing_part", True, True)


def test_the_log_of_a_recording_has_that_gap_without_being_asked(parts, music, afp):
    shutil.rmtree(folder_of(parts, music / "1.wav"))
    status, out, _ = afp("monitor", f"--index={parts.path}", "--format=csv", music / "1.wav")
    ((row),) = csv.DictReader(out.splitlines())
    assert (status, row["event"], row["query_start"], row["query_end"]) == (1, "missing_part", "0.00", "20.00")


def test_the_commands_keep_a_catalogue_in_parts(tmp_path, music, afp):
    index, clip = f"--index={tmp_path / 'parts'}", write(tmp_path / "clip.wav", cut(tune(2), 7, 4))
    assert afp("index", index, "--parts=3", "--storage=compact", music)[1].startswith("6 added.")
    assert [Index.open(part).info().storage for part in (tmp_path / "parts").iterdir()] == ["compact"] * 3
    assert afp("index", index, music)[1].startswith("6 unchanged.")
    (tmp_path / "fields.csv").write_text("file,shelf\n2.wav,a\n3.wav,b\n")
    assert afp("index", index, f"--fields={tmp_path / 'fields.csv'}")[1].startswith("2 updated.")
    assert "2.wav" in afp("search", index, "--where=shelf=a", clip)[1]
    assert "no match" in afp("search", index, "--where=shelf=b", clip)[1]
    assert "no track of the index has the shelf 'c'" in afp("search", index, "--where=shelf=c", clip)[2]
    status, out, err = afp("remove", index, music / "0.wav", "absent.wav")
    assert (status, out[:20], err.count("no such track")) == (1, "1 failed, 1 removed.", 1)
    assert afp("check", index)[1] == "No damage in 5 tracks.\n"
    for name, more in ("two", ["--parts=2"]), ("one", []):
        assert afp("merge", f"--index={tmp_path / name}", *more, tmp_path / "parts")[0] == 0
        assert afp("list", f"--index={tmp_path / name}") == afp("list", index)


def test_a_file_that_moves_to_another_part_keeps_its_fields_and_leaves_no_track_behind(tmp_path):
    parts = Parts(tmp_path / "parts", 3).create(model="balanced-hash", storage=None, bundle=None, block=None)
    old, names = write(tmp_path / "music/old.wav", tune(1, 3)), (tmp_path / f"music/{n}.wav" for n in range(100))
    new, copy = itertools.islice((name for name in names if folder_of(parts, name) != folder_of(parts, old)), 2)

    def add():
        outcomes = parts.add([tmp_path / "music"], progress=False, stream=None, channel=None)
        return sorted(one.status for one in outcomes)

    assert add() == ["added"]
    parts.set_fields({str(old): {"shelf": "a"}}, encoding=None)
    old.rename(new)
    assert add() == ["moved"]
    assert [(track.track, track.fields) for track in parts.tracks()] == [(str(new), {"shelf": "a"})]
    shutil.copy(new, copy)
    assert add() == ["added", "unchanged"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["index", "--parts=2", "a.wav"], " parts; leave out --parts, or `afp merge --parts=2`"),
        (["index", "--model=landmarks", "a.wav"], "was created with another model"),
        (["duplicates"], "is a catalogue in parts; name one of them"),
        (["search", "--replicas=2", "a.wav"], "need --ray"),
        (["search", "--ray=local", "--distributed", "a.wav"], "--ray takes no --distributed"),
        (["search", "--ray=head", "a.wav"], "must be local, auto, or HOST:PORT"),
    ],
)
def test_a_wrong_use_is_named_in_one_sentence(parts, afp, arguments, cause):
    status, _, err = afp(*arguments, f"--index={parts.path}")
    assert (status > 0, cause in err, err.count("\n")) == (True, True, 1)


def test_a_part_of_another_storage_is_never_searched_or_written(parts, music, afp):
    shutil.rmtree(parts.folders[2])
    Index.create(parts.folders[2], storage="tiny")
    assert parts.search(cut(tune(1), 7, 4), rate=RATE).missing_parts == (parts.folders[2].name,)
    assert "has another model or storage" in afp("index", f"--index={parts.path}", music)[2]
