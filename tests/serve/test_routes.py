import dataclasses
import json
import os
import shutil
import time

import numpy as np
import pytest

from afp_jax.cli.main import main
from afp_jax.serve import schemas
from afp_jax.serve.access import Access
from tests.audio.formats import pyav, sndfile
from tests.serve.clients import CLIP, refusal
from tests.sounds import RATE, cut, tune, write


@pytest.mark.parametrize("options", [{}, {"top": "2", "min_confidence": "0.5"}])
def test_the_answer_is_that_of_the_command_however_the_file_is_sent(client, shared_index, tmp_path, capsys, options):
    (path := tmp_path / "clip.m4a").write_bytes(data := pyav(cut(tune(1), 7, 4), RATE, "mp4", "aac"))
    flags = [f"--{name}={value}" for name, value in options.items()]
    main(["search", f"--index={shared_index.path}", "--format=jsonl", *flags, str(path)])
    expected = json.loads(capsys.readouterr().out) | {"query": "-"}
    assert expected["match"]["track"].endswith("1.wav")
    for kind in ({}, {"Content-Type": "audio/mp4"}, {"Content-Type": "application/x-www-form-urlencoded"}):
        assert client.post("/search", content=data, headers=kind, params=options).json() == expected
    assert client.post("/search", content=iter([data[:999], data[999:]]), params=options).json() == expected
    answer = client.post("/search", files={"any": ("née.m4a", data)}, data={"a": "b"}, params=options).json()
    assert answer == expected | {"query": "née.m4a"}
    schemas.Answer.model_validate(answer)


@pytest.mark.slow
def test_warp_finds_a_faster_clip(client):
    match = client.post("/search?warp=true", content=sndfile(cut(tune(1), 7, 6), round(1.1 * RATE))).json()["match"]
    assert match["tempo"] == pytest.approx(1.1, abs=0.01)


def test_the_plot_is_a_picture(client):
    response = client.post("/plot", content=CLIP)
    assert (response.headers["content-type"], response.content[:4]) == ("image/png", b"\x89PNG")


def test_info_and_pages_of_tracks_are_those_of_the_index(client, shared_index):
    assert client.get("/info").json() == dataclasses.asdict(shared_index.info())
    pages = [client.get("/tracks", params={"offset": offset, "limit": 4}).json() for offset in (0, 4, 10**30)]
    assert [(len(page["tracks"]), page["total"]) for page in pages] == [(4, 6), (2, 6), (0, 6)]
    assert pages[0]["tracks"] + pages[1]["tracks"] == [track.to_json() for track in shared_index.tracks()]


def test_the_description_has_every_route_and_option(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert set(paths) == {"/search", "/plot", "/why", "/health", "/info", "/tracks"}
    assert {one["name"] for one in paths["/search"]["post"]["parameters"]} == {
        *["top", "min_confidence", "warp", "token", "where", "under", "first_seconds"]
    }


def test_a_track_that_is_added_meanwhile_is_found_under_its_own_name(serve, index, tmp_path):
    client, clip = serve(index), sndfile(cut(tune(8), 3, 4), RATE)
    assert client.post("/search", content=clip).json()["match"] is None
    path = write(tmp_path / "caf\udce9.wav", tune(8))
    assert main(["index", f"--index={index.path}", "--format=jsonl", str(path)]) == 0
    assert client.post("/search", content=clip).json()["match"]["track"] == str(path)


def test_an_index_that_has_gone_is_the_servers_fault_until_it_is_back(serve, index, tmp_path):
    client = serve(index)
    shutil.move(index.path, tmp_path / "away")
    status, sentence = refusal(client.post("/search", content=CLIP))
    assert (status, str(index.path) in sentence) == (500, True)
    shutil.move(tmp_path / "away", index.path)
    assert client.post("/search", content=CLIP).json()["match"]


def test_a_bad_option_is_named(client):
    for query, sentence in {
        "top=0": "top must be greater than or equal to 1, and is '0'",
        "top=many": "top must be a valid integer, and is 'many'",
        "min_confidence=nan": "min_confidence must be less than or equal to 1, and is 'nan'",
        "warp=perhaps": "warp must be a valid boolean, and is 'perhaps'",
        "path=clip.wav": "'path' is not an option of this route",
    }.items():
        assert refusal(client.post(f"/search?{query}", content=CLIP)) == (400, sentence)
    assert refusal(client.get("/search"))[0] == 405
    assert refusal(client.get("/%2e%2e/app.py"))[0] == 404


def test_a_body_that_is_not_a_clip_gets_its_cause(client):
    for body, sentence in {
        b"": "the upload is empty",
        b"some text": "the upload is not audio in any known format",
        sndfile(cut(tune(1), 7, 0.1), RATE): "0.43 s",
    }.items():
        status, given = refusal(client.post("/search", content=body))
        assert (status, sentence in given) == (422, True)


def test_a_form_must_hold_exactly_one_file(client):
    for request in (
        dict(files={"a": ("a.wav", CLIP), "b": ("b.wav", CLIP)}),
        dict(files={"a": (None, "only text")}),
        dict(content=CLIP, headers={"Content-Type": "multipart/form-data"}),
        dict(content=CLIP, headers={"Content-Type": "multipart/form-data; boundary=x"}),
    ):
        assert refusal(client.post("/search", **request))[0] == 400


def test_neither_a_playlist_nor_a_name_opens_a_file(client, music):
    path = music / "1.wav"
    for text in (
        f"{path}",
        f"#EXTM3U\n#EXT-X-TARGETDURATION:20\n#EXTINF:20,\nfile://{path}\n#EXT-X-ENDLIST\n",
        f"ffconcat version 1.0\nfile '{path}'\n",
    ):
        for name in (str(path), "list.m3u8"):
            assert refusal(client.post("/search", files={"file": (name, text)}))[0] == 422


def test_a_small_file_of_a_long_sound_is_refused(serve):
    client = serve(sound_seconds=4)
    assert client.post("/search", content=CLIP).json()["match"]
    long = sndfile(np.zeros(600 * 8000, np.float32), 8000, "FLAC")
    assert refusal(client.post("/search", content=long)) == (413, "the upload is longer than the limit of 4 s")


def test_health_needs_no_token_tells_no_path_and_fails_with_the_index(serve, index):
    client = serve(index, Access(token="secret"))
    assert client.get("/health").json()["status"] == "ok"
    os.truncate(next(index.path.glob("shards/*")), 10)
    deadline = time.monotonic() + 30
    while (response := client.get("/health")).status_code == 200:  # The first look may still be loading the model.
        assert time.monotonic() < deadline
    assert (response.status_code, str(index.path) in response.text) == (503, False)


def test_a_long_sound_is_refused_in_a_whole_sentence_unless_its_start_is_asked_for(serve):
    client, song = serve(sound_seconds=5), sndfile(tune(1), RATE)
    assert client.post("/search", content=song).json() == {"error": "the upload is longer than the limit of 5 s"}
    assert client.post("/search?first_seconds=5", content=song).json()["match"]["query_end"] == 5
    assert client.post("/why?first_seconds=5", content=song).json()["seconds"] == 5


def test_a_search_can_be_limited_by_a_field(serve, index):
    index.set_fields({"1.wav": {"kind": "advert"}, "2.wav": {"kind": "song"}})
    client = serve(index)
    assert client.post("/search?where=kind=advert", content=CLIP).json()["match"]["fields"] == {"kind": "advert"}
    assert client.post("/search?where=kind=song", content=CLIP).json()["match"] is None
    assert [client.post(f"/search?{one}", content=CLIP).status_code for one in ("where=kind", "under=~")] == [400] * 2
