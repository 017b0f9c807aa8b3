"""A fault of the disk must not cost fingerprints, and an owner's edit must still count."""

import os
import sys

import numpy as np
import pytest

from tests.audio import formats
from tests.sounds import RATE, cut, tune, write

SOUND = cut(tune(1), 0, 12)
KINDS = {
    "wav": lambda sound: formats.sndfile(sound, RATE),
    "flac": lambda sound: formats.sndfile(sound, RATE, "FLAC"),
    "ogg": lambda sound: formats.sndfile(sound, RATE, "OGG"),
    "mp3": lambda sound: formats.pyav(sound, RATE, "mp3", "libmp3lame", bit_rate=48_000),
}
FAULTS = {
    "cut": lambda data: data[: len(data) // 2],
    "cut to a crumb": lambda data: data[:200],
    "zeroed": lambda data: data[:44] + bytes(len(data) - 44),
    "partly zeroed": lambda data: data[: len(data) // 8 * 4] + bytes(len(data) // 8 * 3) + data[len(data) // 8 * 7 :],
}


def is_found(index):
    return bool(index.search(cut(SOUND, 7, 3), rate=RATE).match)


@pytest.mark.parametrize("kind", KINDS)
def test_a_spoiled_file_fails_and_keeps_its_track_and_a_trimmed_one_is_replaced(empty_index, tmp_path, kind):
    (path := tmp_path / f"song.{kind}").write_bytes(whole := KINDS[kind](SOUND))
    empty_index.add(path)
    for fault, spoil in FAULTS.items():
        path.write_bytes(spoil(whole))
        assert (fault, empty_index.add(path)[0].status, is_found(empty_index)) == (fault, "failed", True)
        assert (fault, empty_index.reindex(storage="int8")[0].status, is_found(empty_index)) == (fault, "failed", True)
    path.write_bytes(KINDS[kind](cut(SOUND, 0, 5)))
    assert (empty_index.add(path)[0].status, is_found(empty_index)) == ("replaced", False)


def test_a_download_that_goes_on_is_replaced_and_the_named_remedy_takes_a_muted_file(empty_index, tmp_path):
    whole, path = KINDS["wav"](SOUND), tmp_path / "song.wav"
    for size, status in [(len(whole) // 3, "added"), (len(whole) // 2, "replaced"), (len(whole), "replaced")]:
        path.write_bytes(whole[:size])
        assert empty_index.add(path)[0].status == status
    write(path, SOUND * (np.arange(len(SOUND)) < 6 * RATE))
    assert "remove the track first" in empty_index.add(path)[0].error
    empty_index.remove(path)
    assert empty_index.add(path)[0].status == "added"


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_a_link_to_a_drive_that_is_not_mounted_is_named(empty_index, tmp_path):
    (folder := tmp_path / "music").mkdir()
    (folder / "drive").symlink_to(tmp_path / "unmounted")
    (outcome,) = empty_index.add(folder)
    assert outcome.error == f"{folder / 'drive'}: is a link to {tmp_path / 'unmounted'}, which is gone"


def test_a_disk_that_ignores_case_gives_one_track_even_for_a_changed_file(empty_index, tmp_path):
    first, second = write(tmp_path / "music/a.wav", cut(SOUND, 0, 2)), tmp_path / "Music/a.wav"
    if not second.exists():  # These links make this disk behave like such a one.
        os.symlink("music", tmp_path / "Music")
        os.symlink("a.wav", tmp_path / "music/A.WAV")
    empty_index.add(first)
    write(first, cut(SOUND, 0, 3))
    assert [(one.track, one.status) for one in empty_index.add(second)] == [(str(first), "replaced")]


@pytest.mark.parametrize("kind", ["flac", "wav", "mp3", "ogg", "aac"])
def test_a_file_behind_a_large_tag_is_read_whole(empty_index, tmp_path, kind):
    sound = formats.pyav(SOUND, RATE, "adts", "aac", bit_rate=48_000) if kind == "aac" else KINDS[kind](SOUND)
    picture = b"\0image/jpeg\0\3\0" + np.random.default_rng(0).bytes(2_000_000)
    (path := tmp_path / f"song.{kind}").write_bytes(formats.id3v2(APIC=picture, TIT2=b"\0Song") + sound)
    assert empty_index.add(path)[0].seconds == pytest.approx(12, abs=0.2)
    assert kind not in ("mp3", "aac") or empty_index.tracks()[0].title == "Song"
