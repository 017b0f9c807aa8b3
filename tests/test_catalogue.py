"""Keeping a catalogue of real files up to date through `Index`."""

import collections
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from afp_jax import AfpError, Index, StoreError
from afp_jax.audio.inputs import decode
from afp_jax.index import moves
from afp_jax.store import writer
from tests.audio.formats import FORMATS, sndfile
from tests.sounds import RATE, cut, mutate, tune, write
from tests.store import stores

FORMAT_1 = Path(__file__).parent / "data/format-1"


@pytest.fixture
def album(tmp_path, empty_index):
    """a.wav and b.wav, indexed in `empty_index`."""
    for name, number in {"a.wav": 0, "b.wav": 1}.items():
        write(tmp_path / "album" / name, cut(tune(number), 0, 5))
    empty_index.add(tmp_path / "album")
    return tmp_path / "album"


@pytest.fixture
def decoded(monkeypatch):
    """The names of the files that get decoded."""
    names, stream = [], decode.stream
    monkeypatch.setattr(decode, "stream", lambda path, *rest: names.append(path.name) or stream(path, *rest))
    return names


def statuses(outcomes):
    return {os.path.basename(outcome.track): outcome.status for outcome in outcomes}


def names(index):
    return [os.path.basename(track.track) for track in index.tracks()]


def answer(index, number):
    match = index.search(cut(tune(number), 1, 2), rate=RATE).match
    return match and os.path.basename(match.track)


def test_unchanged_and_touched_files_are_not_decoded(empty_index, album, decoded):
    os.utime(album / "a.wav", (0, 0))
    assert statuses(empty_index.add(album)) == {"a.wav": "unchanged", "b.wav": "unchanged"}
    assert decoded == []


def test_a_changed_file_is_replaced_even_at_the_same_size_and_time(empty_index, album, decoded):
    before = (album / "a.wav").stat()
    os.utime(write(album / "a.wav", cut(tune(2), 0, 5)), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert statuses(empty_index.add(album)) == {"a.wav": "replaced", "b.wav": "unchanged"}
    assert decoded == ["a.wav"]
    assert [answer(empty_index, number) for number in range(3)] == [None, "b.wav", "a.wav"]


def test_a_moved_file_is_followed_and_its_copy_is_a_new_track(empty_index, album, decoded):
    shutil.copy((album / "a.wav").rename(album / "c.wav"), album / "d.wav")
    assert statuses(empty_index.add(album)) == {"b.wav": "unchanged", "c.wav": "moved", "d.wav": "added"}
    assert decoded == ["d.wav"]
    assert names(empty_index) == ["b.wav", "c.wav", "d.wav"]
    assert empty_index.check() == []


def test_a_file_moved_over_another_replaces_it(empty_index, album):
    (album / "a.wav").rename(album / "b.wav")
    assert statuses(empty_index.add(album)) == {"b.wav": "moved"}
    assert [answer(empty_index, 0), answer(empty_index, 1)] == ["b.wav", None]
    assert stores.shard_bytes(empty_index.path) == 46 * 134


def test_a_file_reached_through_a_symlink_is_one_track(tmp_path, empty_index, album):
    (tmp_path / "link").symlink_to(album)
    assert set(statuses(empty_index.add(tmp_path / "link")).values()) == {"unchanged"}
    assert len(empty_index.tracks()) == 2


def test_a_track_whose_file_is_gone_or_broken_is_kept(empty_index, album):
    (album / "a.wav").unlink()
    (album / "b.wav").write_text("broken")
    assert statuses(empty_index.add(album)) == {"b.wav": "failed"}
    assert [answer(empty_index, 0), answer(empty_index, 1)] == ["a.wav", "b.wav"]


def test_bad_files_fail_alone_and_companions_pass_quietly(tmp_path, empty_index, caplog):
    folder = write(tmp_path / "mess/good.wav", cut(tune(0), 0, 3)).parent
    write(folder / "silent.wav", np.zeros(3 * RATE))
    write(folder / "short.wav", cut(tune(0), 0, 0.3))
    (folder / "nan.wav").write_bytes(sndfile(np.append(tune(1, 40), np.nan), RATE, subtype="FLOAT"))
    for name, data in {
        "empty.mp3": b"",
        "text.flac": b"words",
        "cover.jpg": b"\xff\xd8\xff",
        "._good.wav": b"0",
    }.items():
        (folder / name).write_bytes(data)
    cut_short = FORMATS["mp3_cut_short"](folder, cut(tune(2), 0, 5), RATE).name
    failed = dict.fromkeys(["nan.wav", "empty.mp3", "text.flac", "missing.wav"], "failed")
    outcomes = empty_index.add([folder, folder / "missing.wav"])
    skipped = {"silent.wav": "silent", "short.wav": "short"}
    assert statuses(outcomes) == {"good.wav": "added", cut_short: "added", **skipped, **failed}
    assert names(empty_index) == sorted(["good.wav", cut_short])
    told = collections.Counter(os.path.basename(message.split(": ")[0]) for message in caplog.messages)
    assert told == dict.fromkeys([*failed, *skipped, cut_short], 1)


@pytest.mark.parametrize("name", ["a b.wav", "100%.wav", "http:x.wav", "#1?.wav", "тема 音楽.WAV", "caf\udce9.wav"])
def test_any_name_works_for_a_track_a_clip_and_an_index(tmp_path, name):
    path = write(tmp_path / "music" / name, cut(tune(0), 0, 3))
    index = Index.create(tmp_path / name)
    index.add(path.parent)
    assert Index.open(tmp_path / name).search(path).match.track == str(path)
    assert statuses(index.remove(path)) == {name: "removed"}


def test_tags_reach_the_listing_and_the_match(tmp_path, empty_index):
    (tmp_path / "a.flac").write_bytes(sndfile(tune(0), RATE, "FLAC", title="Étude", artist="O'Brien"))
    empty_index.add(tmp_path / "a.flac")
    (track,), match = empty_index.tracks(), empty_index.search(tune(0), rate=RATE).match
    assert (track.title, track.artist, track.seconds) == (match.title, match.artist, 20) == ("Étude", "O'Brien", 20)


def test_removal_shows_at_once_in_an_index_that_was_already_open(index, music):
    assert answer(index, 1) == "1.wav"
    size = stores.shard_bytes(index.path)
    assert statuses(Index.open(index.path).remove([music / "1.wav", "9.wav", ""])) == {
        "1.wav": "removed",
        "9.wav": "failed",
        "": "failed",
    }
    assert [answer(index, 1), answer(index, 2)] == [None, "2.wav"]
    assert stores.shard_bytes(index.path) == size * 5 / 6


def test_removing_a_folder_spares_a_folder_whose_name_merely_starts_alike(tmp_path, empty_index, album):
    empty_index.add(write(tmp_path / "album2/c.wav", cut(tune(2), 0, 3)))
    assert statuses(empty_index.remove(album)) == {"a.wav": "removed", "b.wav": "removed"}
    assert names(empty_index) == ["c.wav"]
    assert (album / "a.wav").exists()


def test_merged_tracks_give_the_answers_that_they_gave(shared_index, empty_index, album):
    assert set(statuses(empty_index.merge(shared_index)).values()) == {"added"}
    assert answer(empty_index, 4) == "4.wav"
    assert len(empty_index.tracks()) == 8


def test_merge_refuses_another_model_or_storage_before_it_copies_anything(tmp_path, shared_index, empty_index):
    with pytest.raises(StoreError, match="fingerprints of different models cannot be compared"):
        empty_index.merge([shared_index, FORMAT_1 / "index"])
    with pytest.raises(StoreError, match="it stores float32"):
        empty_index.merge(Index.create(tmp_path / "other", storage="float32"))
    assert empty_index.tracks() == []


@pytest.mark.parametrize("harm", [Path.unlink, lambda shard: shard.write_bytes(shard.read_bytes()[::-1])])
def test_indexing_again_repairs_what_check_names(empty_index, album, harm):
    for shard in empty_index.path.glob("shards/*"):
        harm(shard)
    index = Index.open(empty_index.path)
    assert statuses(index.add(damage.track for damage in index.check())) == {"a.wav": "replaced", "b.wav": "replaced"}
    assert (index.check(), answer(index, 0)) == ([], "a.wav")


def test_work_is_committed_while_indexing_goes_on(music, empty_index, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", 0)
    monkeypatch.setattr("afp_jax.index.ingest.WORKERS", 1)
    seen, stream = [], decode.stream
    monkeypatch.setattr(
        decode, "stream", lambda *arguments: seen.append(len(empty_index.tracks())) or stream(*arguments)
    )
    empty_index.add(music)
    assert seen[-1] >= 4


@pytest.mark.slow
def test_a_mutated_index_folder_gives_a_result_or_a_typed_error(tmp_path):
    path = Path(shutil.copytree(FORMAT_1 / "index", tmp_path / "index"))
    rng, pristine, outcomes = np.random.default_rng(0), stores.files(path), collections.Counter()
    targets = sorted(name for name, data in pristine.items() if data)
    for trial in range(160):
        name = targets[trial % len(targets)]
        mutated = bytes(len(pristine[name])) if trial < len(targets) else mutate(rng, pristine[name])
        (path / name).write_bytes(mutated)
        try:
            result = Index.open(path).search(FORMAT_1 / "clips/clean.flac")
            assert all(
                0 <= candidate.confidence <= 1 and np.isfinite(candidate.offset) for candidate in result.candidates
            )
            outcomes["result"] += 1
        except AfpError:
            outcomes["error"] += 1
        (path / name).write_bytes(pristine[name])
    assert min(outcomes["result"], outcomes["error"]) > 20


@pytest.mark.parametrize("method", ["landmarks", "nafp"], ids=["keys", "bundles"])
def test_a_search_survives_flipped_bits_in_a_shard_and_check_finds_them(tmp_path, method):
    index, rng = Index.open(shutil.copytree(FORMAT_1 / method, tmp_path / "index")), np.random.default_rng(0)
    pristine = {path: np.fromfile(path, np.uint8) for path in sorted(index.path.glob("shards/*"))}
    for _ in range(10):
        for path, data in pristine.items():
            with open(path, "r+b") as file:  # In place, since a search may still have it mapped.
                (data ^ (rng.random(len(data)) < 0.03) << rng.integers(8, size=len(data))).astype(np.uint8).tofile(file)
        candidates = Index.open(index.path).search(FORMAT_1 / "clips/long.flac").candidates
        assert all(0 <= candidate.confidence <= 1 and np.isfinite(candidate.offset) for candidate in candidates)
    assert len(index.check()) == 3


@pytest.mark.parametrize("model", ["balanced-hash", "landmarks"])
def test_a_file_that_is_moved_and_retagged_is_followed_by_its_audio_and_another_version_is_not(tmp_path, model):
    index, song = Index.create(tmp_path / "index", model=model), cut(tune(0), 0, 8)
    old, new, edited = (tmp_path / f"{name}.flac" for name in ("old", "new", "edited"))
    old.write_bytes(sndfile(song, RATE, "FLAC", title="Track 1"))
    index.add(old)
    old.unlink()
    edited.write_bytes(sndfile(np.concatenate([cut(song, 0, 7), cut(tune(1), 0, 1)]), RATE, "FLAC"))
    new.write_bytes(sndfile(song, RATE, "FLAC", title="Its real name"))
    assert [index.add(path)[0].status for path in (edited, new)] == ["added", "moved"]
    assert [(track.track, track.title) for track in index.tracks()] == [
        (str(edited), None),
        (str(new), "Its real name"),
    ]


def test_among_many_files_of_one_folder_only_the_deleted_one_and_the_broken_link_are_missing(tmp_path):
    paths = [tmp_path / f"{number}.wav" for number in range(40)]
    for path in paths[3:]:
        path.touch()
    paths[1].symlink_to(paths[0])
    paths[2].symlink_to(paths[3])
    names = [*map(bytes, paths), bytes(paths[4]) + b"#stream=1"]
    assert moves.missing(names) == [str(paths[0]), str(paths[1])]


def test_the_outcomes_of_a_removal_come_in_the_order_of_its_names(index, music):
    outcomes = index.remove([music / "0.wav", "absent", music / "1.wav"])
    assert [outcome.status for outcome in outcomes] == ["removed", "failed", "removed"]
