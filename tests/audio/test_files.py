import errno
import os
from pathlib import Path

import numpy as np
import pytest

from afp_jax.audio.inputs.files import find_audio
from tests.audio import formats

RATE = 8_000
SOUND = formats.chirps(1, RATE)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*names, data=b""):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)


def found(*paths):
    return [str(path) for path in find_audio(paths, lambda _, error: pytest.fail(str(error)))]


def test_folders_are_walked_in_sorted_order_and_paths_stay_as_given():
    names = ["m/a/x/1.MP3", "m/a/z.flac", "m/b.wav", "m/c/1.ogg", os.fsdecode(b"m/\xe9/\xff.wav")]
    make(*reversed(names))
    assert found("m") == names


def test_home_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    make("Music/a.wav")
    assert found("~/Music") == [str(tmp_path / "Music/a.wav")]


def test_a_named_path_is_yielded_whatever_it_is():
    make("notes.txt", ".hidden/a.wav")
    assert found("notes.txt", "missing", "nul\0", ".hidden") == ["notes.txt", "missing", "nul\0", ".hidden/a.wav"]


def test_an_empty_path_is_not_the_current_folder():
    make("a.wav")
    errors = []
    assert list(find_audio([""], lambda _, error: errors.append(error))) == []
    assert len(errors) == 1


def test_companions_and_hidden_files_are_passed_over():
    make("m/.a.wav", "m/._a.wav", "m/.trash/a.wav", data=formats.sndfile(SOUND, RATE))
    make("m/cover.jpg", "m/folder", data=formats.cover())
    make("m/cover.avif", data=b"\0\0\0\x1cftypavif" + bytes(100))
    make("m/cover.webp", data=b"RIFF\0\1\0\0WEBPVP8 " + bytes(100))
    make("m/list.m3u", "m/a.cue", "m/player.ts", data=b"#EXTM3U\na.wav\n")
    make("m/rip.log", data=("\ufeff" + "Exact Audio Copy\n" * 500).encode("utf-16-le"))
    make("m/table.bin", data=b"\xff\xfb\x90" * 3000)
    make("m/empty")
    for seed in range(100):
        make(f"m/{seed}.bin", data=np.random.default_rng(seed).bytes(8192))
    os.mkfifo("m/fifo")
    os.symlink("nowhere", "m/dangling.jpg")
    assert found("m") == []


@pytest.mark.parametrize("kind", [kind for kind in formats.FORMATS if not kind.startswith(("rate_", "channels_"))])
def test_audio_is_found_by_its_content(kind):
    formats.FORMATS[kind](Path(), SOUND, RATE).rename("notes.txt")
    assert found(".") == ["notes.txt"]


def test_a_broadcast_that_starts_inside_a_frame_is_found():
    make("radio", data=formats.bare_mp3(SOUND, RATE)[100:])
    assert found(".") == ["radio"]


def test_a_broken_file_with_an_audio_suffix_is_yielded_so_that_it_gets_reported():
    make("empty.flac")
    os.symlink("nowhere", "gone.mp3")
    os.symlink("loop.mp3", "loop.mp3")
    assert found(".") == ["empty.flac", "gone.mp3", "loop.mp3"]


def test_links_are_followed_and_each_file_comes_once():
    make("m/a.wav", "elsewhere/b.wav")
    os.symlink("../elsewhere", "m/link")
    os.symlink("../m", "elsewhere/back")
    os.symlink("a.wav", "m/same.wav")
    assert found("m", "m/a.wav", "elsewhere", Path("m").absolute()) == ["m/a.wav", "m/link/b.wav"]


def test_a_folder_is_listed_only_when_its_turn_comes():
    make("m/a.wav", "m/z/b.wav")
    paths = find_audio(["m"], pytest.fail)
    next(paths)
    make("m/z/c.wav")
    assert [path.name for path in paths] == ["b.wav", "c.wav"]


def test_an_unreadable_folder_is_reported_and_the_walk_goes_on(monkeypatch):
    make("m/locked/a.wav", "m/z.wav")
    scandir = os.scandir

    # Permissions would not stop a test that runs as root.
    def guarded(path):
        if Path(path).name == "locked":
            raise PermissionError(errno.EACCES, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    reports = []
    assert list(find_audio(["m"], lambda path, error: reports.append((path, str(error))))) == [Path("m/z.wav")]
    assert reports == [(Path("m/locked"), "m/locked: cannot be read (permission denied)")]
