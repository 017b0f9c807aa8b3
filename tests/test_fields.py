"""The user's own fields, and searches that are limited by them."""

import csv
import io
import json
import os

import pytest

from afp_jax import AfpError, Index
from afp_jax.audio.inputs import tags
from afp_jax.index import ingest
from tests.audio import formats
from tests.sounds import RATE, add, cut, join, tune, write


def fields_of(index):
    return {os.path.basename(track.track): dict(track.fields) for track in index.tracks() if track.fields}


def tagged(path, sound, **tags):
    path.write_bytes(formats.pyav(sound, RATE, "flac", "flac", tags=tags))
    return path


def test_tags_give_fields_and_the_users_own_outlast_a_retag_a_move_a_reindex_and_a_merge(empty_index, tmp_path):
    song = tagged(tmp_path / "a.flac", cut(tune(0), 0, 4), album="Old", ISRC="X1")
    empty_index.add(song)
    assert fields_of(empty_index) == {"a.flac": {"album": "Old", "isrc": "X1"}}
    empty_index.set_fields({"a": {"isrc": "X2", "year": 1999}})
    empty_index.add(tagged(song, cut(tune(0), 0, 4), album="New", ISRC="X1"))
    song.unlink()
    empty_index.add(tagged(tmp_path / "b.flac", cut(tune(0), 0, 4), album="New", ISRC="X1", title="B"))
    empty_index.reindex(storage="int8")
    (other := Index.create(tmp_path / "other", storage="int8")).merge(empty_index)
    assert fields_of(other) == {"b.flac": {"album": "New", "isrc": "X2", "year": "1999"}}
    other.set_fields({"B": {"isrc": "", "year": None}})
    assert fields_of(other) == {"b.flac": {"album": "New", "isrc": "X1"}}
    assert other.check() == []


def test_a_track_of_an_earlier_release_gets_the_fields_of_its_tags(empty_index, tmp_path, monkeypatch):
    song = tagged(tmp_path / "a.flac", cut(tune(0), 0, 4), album="Old")
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "_FIELDS_READ", "")
        patch.setattr(tags, "FIELDS", {})
        empty_index.add(song)
    assert [empty_index.add(song)[0].status for _ in range(2)] == ["updated", "unchanged"]
    assert fields_of(empty_index) == {"a.flac": {"album": "Old"}}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('File,Label,Track\n1.wav,"Café, Ltd",7\n', "utf-8-sig"),
        ("Our archive;;\r\nLabel;file name;Track\r\nCafé, Ltd;1;7\r\n;;\r\n", "utf-8"),
        ("path\tLabel\tTrack\nC:\\Music\\1.wav\tCafé, Ltd\t7\n", "utf-16"),
    ],
)
def test_a_table_is_read_as_a_spreadsheet_saves_it(index, tmp_path, text, encoding):
    (table := tmp_path / "fields.csv").write_bytes(text.encode(encoding))
    assert [outcome.status for outcome in index.set_fields(table)] == ["updated"]
    assert fields_of(index) == {"1.wav": {"Label": "Café, Ltd", "Track": "7"}}
    assert [outcome.status for outcome in index.set_fields(table)] == ["unchanged"]


def test_a_code_page_must_be_named_and_a_wrong_row_fails_alone(index, afp, tmp_path):
    (table := tmp_path / "fields.csv").write_bytes("track,label\n1,Café\nnine,x\n".encode("cp1252"))
    with pytest.raises(AfpError, match="line 2: is not UTF-8"):
        index.set_fields(table)
    status, _, errors = afp("index", f"--index={index.path}", f"--fields={table}", "--encoding=cp1252")
    assert (status, errors) == (1, f"error: {table}, line 3: 'nine' is not a track of the index\n")
    assert fields_of(index) == {"1.wav": {"label": "Café"}}


def test_every_answer_has_the_fields_as_text(index, afp, music, tmp_path):
    fields, flag = {"note": "=1+1\x1b"}, f"--index={index.path}"
    index.set_fields({"1.wav": fields})
    index.add_samples("copy", tune(1), rate=RATE, fields={"kind": "copy"})
    (duplicate,) = index.duplicates()
    assert (duplicate.fields, duplicate.other_fields) == (fields, {"kind": "copy"})
    index.remove("copy")
    clip = write(tmp_path / "clip.wav", cut(tune(1), 2, 8))
    assert json.loads(afp("search", flag, "--format=jsonl", clip)[1])["match"]["fields"] == fields
    assert json.loads(afp("monitor", flag, "--format=jsonl", clip)[1])["fields"] == fields
    assert "[note: =1+1\\x1b]" in afp("search", flag, clip)[1]
    (row,) = csv.DictReader(io.StringIO(afp("monitor", flag, "--format=csv", "--fields=Note", clip)[1]))
    assert row["Note"] == "'=1+1\\x1b"
    listed = [json.loads(line).get("fields") for line in afp("list", flag, "--format=jsonl")[1].splitlines()]
    assert listed == [None, fields, None, None, None, None]


def test_a_search_and_a_monitor_hear_only_the_tracks_in_their_scope(index, afp, music, tmp_path):
    index.set_fields({"1.wav": {"kind": "Advert"}, "2.wav": {"kind": "jingle"}, "3.wav": {"kind": "song"}})
    add(index, array=tune(9))
    stream, where = join(*(cut(tune(number), 2, 8) for number in (1, 2, 3))), {"Kind": ["advert", "jingle"]}
    assert [play.track[-5:] for play in index.monitor(stream, rate=RATE, where=where)] == ["1.wav", "2.wav"]
    result = index.search(cut(tune(3), 2, 4), rate=RATE, where=where)
    assert (result.match, {one.track[-5:] for one in result.candidates} <= {"1.wav", "2.wav"}) == (None, True)
    assert index.search(cut(tune(9), 2, 4), rate=RATE, under=music).match is None
    assert index.search(cut(tune(9), 2, 4), rate=RATE).match.track == "array"
    flags = "search", f"--index={index.path}", music / "1.wav"
    assert "confidence 1.00" in afp(*flags, "--where=kind=advert", f"--under={music}")[1]
    assert "no track of the index has the kind 'ad'" in afp(*flags, "--where=kind=ad")[2]
    assert "no track of the index lies under" in afp(*flags, f"--under={str(music)[:-1]}")[2]


def test_playlists_and_lists_name_the_files_to_index(empty_index, afp, tmp_path):
    songs = [write(tmp_path / "the songs" / name, cut(tune(0), n, 1)) for n, name in enumerate(["é", "b", "c", "d"])]
    entries = ["#EXTM3U", "the songs\\é", songs[1].as_uri(), "all.m3u", "gone.mp3", "http://radio.example/live"]
    (tmp_path / "all.m3u").write_bytes("\r\n".join(entries).encode("cp1252"))
    assert sorted(one.status for one in empty_index.add(tmp_path / "all.m3u")) == ["added"] * 2 + ["failed"] * 2
    (tmp_path / "list.txt").write_text(f"{songs[2]}\n\n{songs[3]}\n", "utf-8")
    assert afp("index", f"--index={empty_index.path}", f"--list={tmp_path / 'list.txt'}")[0] == 0
    assert {track.track for track in empty_index.tracks()} == set(map(str, songs))
