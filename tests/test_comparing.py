"""Lining up two recordings, choosing a channel, and telling copies apart."""

import json

import av
import numpy as np
import pytest
import soxr

import afp_jax
from afp_jax import AudioError
from tests.audio import formats
from tests.sounds import RATE, add, cut, in_noisy_room, join, tune, write


def test_two_files_are_lined_up_to_a_millisecond_wherever_they_share_a_part(afp, tmp_path):
    noise = 0.02 * np.random.default_rng(0).standard_normal(16 * RATE)
    edit = join(cut(tune(1), 11.2346, 6), cut(tune(2), 0, 4), -cut(tune(1), 1.5, 6)) + noise
    paths = [write(tmp_path / f"{name}.wav", one) for name, one in dict(a=tune(1), b=edit, c=tune(3)).items()]
    status, out, _ = afp("compare", "--format=jsonl", *paths, tmp_path / "gone.wav")
    shared, unrelated, gone = map(json.loads, out.splitlines())
    assert [one["offset"] for one in shared["overlaps"]] == pytest.approx([11.2346, -8.5], abs=0.001)
    spans = [
        [one[f"{side}_{edge}"] for side in ("track", "other") for edge in ("start", "end")]
        for one in shared["overlaps"]
    ]
    np.testing.assert_allclose(spans, [[11.2, 17.2, 0, 6], [1.5, 7.5, 10, 16]], atol=0.4)
    assert (status, unrelated["overlaps"], "does not exist" in gone["error"]) == (1, [], True)
    text = afp("compare", *paths)[1]
    assert ("offset -0:08.500" in text, "c.wav: nothing in common" in text) == (True, True)


def test_silence_has_nothing_in_common_with_anything():
    silence = np.zeros(3 * RATE)
    assert afp_jax.compare(silence, tune(1), rate=RATE) == afp_jax.compare(tune(1), silence, rate=RATE) == []


def test_a_refined_offset_is_exact_and_one_without_a_file_stays_as_it_was(index, caplog):
    clip = soxr.resample(in_noisy_room(tune(2), 0, 10), RATE, 44_100)[round(5.4321 * 44_100) :][: 5 * 44_100]
    assert index.search(clip, rate=44_100).match.refined is None
    exact = index.search(cut(tune(2), 5.4321, 5), rate=RATE, refine=True).match
    assert (exact.refined, exact.offset, exact.offsets[0]) == (True, pytest.approx(5.4321, abs=2e-4), exact.offset)
    assert index.search(clip, rate=44_100, refine=True).match.offset == pytest.approx(5.4321, abs=0.02)
    add(index, array=tune(9))
    rough = index.search(cut(tune(9), 3, 5), rate=RATE, refine=True).match
    assert (rough.refined, round(rough.offset), "is not refined" in caplog.text) == (False, 3, True)


def test_one_channel_is_heard_alone_and_is_a_track_of_its_own(empty_index, tmp_path):
    square = 0.5 * np.sign(np.random.default_rng(0).standard_normal(RATE * 2)).repeat(4)
    both = np.stack([square, 0.002 * cut(tune(1), 0, 8)], axis=1)
    (path := tmp_path / "camera.wav").write_bytes(formats.sndfile(both, RATE))
    assert [one.track for one in empty_index.add(path, channel=1)] == [f"{path}#channel=1"]
    assert empty_index.reindex(storage="int8")[0].status == "replaced"
    assert empty_index.search(cut(tune(1), 2, 4), rate=RATE, refine=True).match.offset == pytest.approx(2, abs=1e-3)
    assert (bool(empty_index.search(path).match), bool(empty_index.search(path, channel=1).match)) == (False, True)
    with open(path, "rb") as pipe:
        assert len(list(empty_index.monitor(pipe, channel=1))) == 1
    with pytest.raises(AudioError, match="has no channel 2: it has channels 0 to 1"):
        empty_index.search(both, rate=RATE, channel=2)
    assert [one.status for one in empty_index.remove(path)] == ["removed"]


@pytest.mark.parametrize("container", ["matroska", "mp4", "mpegts"])
def test_a_place_in_a_video_counts_from_its_picture(container, tmp_path):
    with av.open(str(path := tmp_path / "film"), "w", container) as film:
        picture, sound = film.add_stream("mpeg4", 5, width=16, height=16), film.add_stream("aac", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(cut(tune(1), 0, 3)[None].copy(), "fltp", "mono")
        frame.sample_rate, frame.pts = RATE, 2 * RATE
        stills = [av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8)) for _ in range(25)]
        for stream, frames in ((picture, stills), (sound, [frame])):
            for one in [*frames, None]:
                film.mux(stream.encode(one))
    heard = afp_jax.audio.read(path, RATE)
    assert np.correlate(heard, cut(tune(1), 0, 1)).argmax() / RATE == pytest.approx(2, abs=0.07)


def test_a_group_says_how_much_is_shared_and_which_copy_is_longest_and_best_coded(empty_index, afp, tmp_path):
    (tmp_path / "edit.flac").write_bytes(formats.sndfile(cut(tune(1), 4, 10), RATE, "FLAC"))
    (tmp_path / "whole.mp3").write_bytes(formats.pyav(tune(1), RATE, "mp3", "libmp3lame", bit_rate=48_000))
    empty_index.add([tmp_path / "edit.flac", tmp_path / "whole.mp3"])
    add(empty_index, alone=tune(2), one=tune(3), two=tune(3))
    files, arrays = empty_index.groups(empty_index.duplicates())
    assert [(one.codec, one.longest, one.best_coded) for one in files] == [("flac", False, True), ("mp3", True, False)]
    assert [one.shared for one in files] == pytest.approx([1, 0.5], abs=0.05)
    assert [(one.track, one.longest, one.codec) for one in arrays] == [("one", True, None), ("two", True, None)]
    assert "mp3 at 48 kbit/s, longest" in afp("duplicates", f"--index={empty_index.path}", "--groups")[1]
