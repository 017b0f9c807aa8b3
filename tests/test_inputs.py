"""Clips that come without a path, and files with more than one sound track or rate."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest
import soxr

from afp_jax import AudioError
from afp_jax.audio import read
from afp_jax.audio.inputs import sources
from afp_jax.cli.main import main
from tests.audio.formats import FORMATS, chirps, film, flac_of_changing_rate, locate, sndfile
from tests.sounds import RATE, cut, join, tune, words, write

CLIP = cut(tune(1), 7, 3)


class Endless(io.RawIOBase):
    given = 0

    def read(self, size=-1):
        self.given += size
        return bytes(size)


@pytest.fixture
def dubbed(tmp_path):
    path = tmp_path / "film.mkv"
    path.write_bytes(film(cut(tune(0), 0, 8), cut(tune(1), 0, 8), rate=RATE))
    return path


@pytest.mark.parametrize("kind", ["wav_16_bit", "m4a_aac", "mp3", "rate_change_ogg", "video_mkv"])
def test_bytes_and_open_files_give_the_answer_that_the_path_gives(tmp_path, shared_index, kind):
    path = FORMATS[kind](tmp_path, CLIP, RATE)
    expected, data = shared_index.search(path), path.read_bytes()
    assert expected.match.offset == pytest.approx(7, abs=0.05)
    with open(path, "rb") as file:
        assert [shared_index.search(clip) for clip in (data, bytearray(data), io.BytesIO(data), file)] == [expected] * 4


def test_a_piped_m4a_with_its_table_of_contents_at_the_end_is_found(tmp_path, shared_index, music):
    data = FORMATS["m4a_aac"](tmp_path, CLIP, RATE).read_bytes()
    assert data.index(b"moov") > data.index(b"mdat")
    command = [sys.executable, "-m", "afp_jax", "search", f"--index={shared_index.path}", "--format=jsonl", "-"]
    answer = json.loads(subprocess.run(command, input=data, capture_output=True, check=True).stdout)
    assert (answer["query"], answer["match"]["track"]) == ("-", f"{music}/1.wav")


def test_a_clip_over_the_limit_is_refused_as_soon_as_that_is_known(shared_index, monkeypatch):
    monkeypatch.setattr(sources, "MAX_CLIP_BYTES", 2 << 20)
    endless, seekable = Endless(), io.BytesIO(bytes(3 << 20))
    for clip in (bytes(3 << 20), endless, seekable):
        with pytest.raises(AudioError, match=r"^the clip: is over the limit of 2 MiB"):
            shared_index.search(clip)
    assert (endless.given, seekable.tell()) == (3 << 20, 0)


@pytest.mark.parametrize(
    ("clip", "cause"),
    [(b"", "is empty"), (b"#EXTM3U\nsong.mp3\n" * 99, "is not audio"), (io.StringIO("words"), "does not give bytes")],
    ids=["empty", "playlist", "text"],
)
def test_bad_bytes_get_one_sentence(shared_index, clip, cause):
    with pytest.raises(AudioError, match=f"^the clip: {cause}"):
        shared_index.search(clip)


def test_text_shows_a_part_of_the_clip_and_the_other_places(tmp_path, empty_index, capsys):
    empty_index.add_samples("show", join(CLIP, words(1, 7), CLIP + 0.02 * words(2, 3)), rate=RATE)
    clip = write(tmp_path / "clip.wav", join(CLIP, np.zeros(4 * RATE)))
    assert main(["search", f"--index={empty_index.path}", str(clip)]) == 0
    assert f"{clip}: show at 0:00.0 (also at 0:10.0), for 0:00.0 to 0:03." in capsys.readouterr().out


def test_two_sound_tracks_of_a_file_are_two_tracks_for_every_command(empty_index, dubbed, caplog):
    names = [str(dubbed), f"{dubbed}#stream=1"]
    assert [outcome.track for outcome in empty_index.add(dubbed)] == names[:1]
    assert caplog.messages == [f"{dubbed}: has 2 sound tracks, and stream 0 is used; --stream chooses another"]
    statuses = [outcome.status for stream in (1, 0, 1) for outcome in empty_index.add(dubbed, stream=stream)]
    assert (statuses, len(caplog.messages)) == (["added", "unchanged", "unchanged"], 1)
    for stream, name in enumerate(names):
        assert empty_index.search(dubbed, stream=stream).match.track == name
        assert [play.track for play in empty_index.monitor(dubbed, audio_stream=stream)] == [name]
    assert [play.track for play in empty_index.monitor(io.BytesIO(dubbed.read_bytes()), audio_stream=1)] == names[1:]
    empty_index.reindex(storage="float32")
    assert empty_index.search(cut(tune(1), 2, 3), rate=RATE).match.track == names[1]
    assert [outcome.track for outcome in empty_index.remove(dubbed)] == names


def test_both_sound_tracks_follow_a_file_that_moves(empty_index, dubbed):
    for stream in (0, 1):
        empty_index.add(dubbed, stream=stream)
    moved = dubbed.rename(dubbed.with_name("moved.mkv"))
    assert [outcome.status for stream in (1, 0) for outcome in empty_index.add(moved, stream=stream)] == ["moved"] * 2
    assert [track.track for track in empty_index.tracks()] == [str(moved), f"{moved}#stream=1"]


def test_a_sound_track_that_is_not_there_is_named(shared_index, dubbed):
    with pytest.raises(AudioError, match=r"film\.mkv: has no stream 2: its sound is in streams 0 to 1"):
        shared_index.search(dubbed, stream=2)
    with pytest.raises(AudioError, match="has no stream 1: its sound is in only stream 0"):
        shared_index.search(sndfile(CLIP, RATE), stream=1)
    with pytest.raises(ValueError, match="whole number from 0"):
        shared_index.search(dubbed, stream=-1)


@pytest.mark.parametrize("rates", [(32_000, 8_000, 16_000), (8_000, 16_000, 32_000)], ids=str)
def test_a_flac_file_whose_rate_changes_keeps_its_length_and_its_times(tmp_path, rates, caplog):
    sound = chirps(3 * 1.024, RATE)
    pieces = [(soxr.resample(part, RATE, rate), rate) for part, rate in zip(np.split(sound, 3), rates, strict=True)]
    (tmp_path / "a.flac").write_bytes(flac_of_changing_rate(pieces))
    samples = read(tmp_path / "a.flac", RATE)
    assert (len(samples), caplog.messages) == (pytest.approx(len(sound), abs=16), [])
    for start_seconds in (0.3, 1.3, 2.4):
        assert locate(samples, sound, RATE, start_seconds) == pytest.approx((0, 1), abs=0.005)
