"""`afp monitor` on URLs, pipes and several files."""

import csv
import datetime
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from afp_jax import AudioError
from afp_jax.audio.inputs import live
from tests.audio.formats import pyav, sndfile
from tests.sounds import RATE, cut, tune, write
from tests.station.radio import sending, serving


def mp3(number, start=2, seconds=8):
    return sndfile(cut(tune(number), start, seconds), RATE, "MP3")


def stem(record):
    return record.get("event") or os.path.basename(record["track"])[0]


@pytest.fixture
def monitor(afp, shared_index):
    def run(*arguments):
        status, out, err = afp("monitor", f"--index={shared_index.path}", "--format=jsonl", *arguments)
        return status, [json.loads(line) for line in out.splitlines()], err

    return run


def test_a_stream_that_drops_is_followed_until_it_is_lost_for_good(monitor):
    with serving(sending(mp3(1)), sending(mp3(2))) as (url, requests):
        status, records, err = monitor("--give_up_seconds=1", "--station=one", url.replace("//", "//me:secret@"))
    assert (status, sorted(map(stem, records))) == (1, ["1", "2", "outage", "outage"])
    assert err.splitlines()[-1].startswith(f"error: {url}: the server answers 503 Service Unavailable, and no sound")
    assert ("secret" in err, requests[0].headers["Authorization"]) == (False, "Basic bWU6c2VjcmV0")
    for record in records:
        start, end = (datetime.datetime.fromisoformat(record[key]).timestamp() for key in ("start_time", "end_time"))
        assert (record["station"], end - start) == (
            "one",
            pytest.approx(record["query_end"] - record["query_start"], abs=0.01),
        )
        assert abs(start - time.time()) < 120


def test_a_stall_writes_the_open_play_while_the_connection_is_still_there(shared_index):
    is_done, gaps = threading.Event(), []
    with serving(sending(mp3(1), then=lambda: is_done.wait(60))) as (url, _):
        plays = shared_index.monitor(url, stall_seconds=0.5, on_gap=gaps.append, stop=is_done)
        assert next(plays).track.endswith("1.wav")
        is_done.set()
        assert not list(plays)
    assert [gap.event for gap in gaps] == ["stall"]


def test_several_stations_share_one_process(monitor):
    with (
        serving(sending(mp3(1), is_file=True)) as (one, _),
        serving(*[sending(mp3(3), status=b"ICY 200 OK")] * 2) as (two, _),
    ):
        status, records, err = monitor("--give_up_seconds=0", "--nogaps", "--station=a", "--station=b", one, two)
    assert "another model" not in err
    assert (status, sorted((record["station"], stem(record)) for record in records)) == (1, [("a", "1"), ("b", "3")])


def test_a_playlist_leads_to_hls_and_its_segments(monitor):
    data = pyav(cut(tune(4), 3, 10), RATE, "mpegts", "aac")
    half = len(data) // 376 * 188
    playlist = b"#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\n0.ts\n#EXTINF:5,\n1.ts\n#EXT-X-ENDLIST\n"

    def site(handler):
        pages = {"/a.m3u": f"{url}/b.m3u8\n".encode(), "/b.m3u8": playlist, "/0.ts": data[:half], "/1.ts": data[half:]}
        sending(pages[handler.path], is_file=True)(handler)

    with serving(*[site] * 9) as (url, _):
        status, (play,), _ = monitor(f"{url}/a.m3u")
    assert (status, stem(play), play["track_end"]) == (0, "4", pytest.approx(13, abs=0.5))


def test_a_playlist_cannot_make_it_read_a_file(shared_index, tmp_path):
    (tmp_path / "0.ts").write_bytes(pyav(cut(tune(4), 3, 5), RATE, "mpegts", "aac"))
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\nfile:{tmp_path}/0.ts\n#EXT-X-ENDLIST\n".encode()
    with serving(*[sending(playlist, is_file=True)] * 3) as (url, _), pytest.raises(AudioError, match="cannot be read"):
        list(shared_index.monitor(f"{url}/a.m3u8"))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (lambda handler: handler.send_error(404), "the server answers 404 Not Found"),
        (sending(b"<html>" * 99), "is not audio in a format that can be streamed"),
        (sending(b"#EXTM3U\nsong.mp3\n"), "is a playlist that names no URL"),
        (lambda handler: None, "cannot be reached (remote end closed connection without response)"),
    ],
)
def test_a_url_that_never_gave_sound_fails_at_once(monitor, script, cause):
    with serving(script) as (url, requests):
        assert monitor(url) == (1, [], f"error: {url}: {cause}\n")
    assert len(requests) == 1


def test_files_are_streams_of_their_own_or_one_with_a_clock(afp, monitor, shared_index, tmp_path):
    paths = [write(tmp_path / f"{n}.wav", cut(tune(1), 2 + 6 * n, 6)) for n in range(2)]
    assert [(play["station"], round(play["track_start"])) for play in monitor(tmp_path)[1]] == [
        (str(paths[0]), 2),
        (str(paths[1]), 8),
    ]
    flags = "--format=csv", "--join", "--start=2030-01-31T23:59:55+01:00"
    (row,) = csv.DictReader(afp("monitor", f"--index={shared_index.path}", *flags, *paths)[1].splitlines())
    assert (row["start_time"], row["end_time"]) == ("2030-01-31T23:59:55.000+01:00", "2030-02-01T00:00:07.000+01:00")


def test_a_file_gets_no_new_kind_of_line_unless_it_is_asked_for(monitor, tmp_path):
    path = write(tmp_path / "a.wav", np.append(cut(tune(1), 2, 6), np.zeros(11 * RATE)))
    assert [list(play)[-1] for play in monitor(path)[1]] == ["pitch"]
    assert sorted(map(stem, monitor("--gaps", path)[1])) == ["1", "dead_air"]


def test_a_track_that_is_indexed_meanwhile_is_heard_and_the_open_play_goes_on(index, music):
    def chunks():
        yield cut(tune(3), 0, 9)
        index.remove(music / "0.wav")
        index.add_samples("new", tune(7), rate=RATE)
        time.sleep(0.3)
        yield cut(tune(3), 9, 6)
        yield cut(tune(7), 0, 12)

    plays = [
        (play.track[-5:], round(play.query_start), round(play.query_end)) for play in index.monitor(chunks(), rate=RATE)
    ]
    assert plays == [("3.wav", 0, 15), ("new", 15, 27)]


@pytest.mark.parametrize("piece_bytes", [7, 1 << 20])
def test_a_pipe_is_followed_through_changes_of_codec_and_rate(piece_bytes):
    times = np.arange(2 * 32_000) / 32_000
    tones = [0.3 * np.sin(2 * np.pi * 200 * (n + 1) * times).astype(np.float32) for n in range(5)]
    links = [
        sndfile(tones[0], 32_000, "MP3"),
        pyav(tones[1], 32_000, "adts", "aac"),
        sndfile(tones[2], 32_000, "MP3"),
    ]
    data = io.BytesIO(b"".join([*links, sndfile(tones[3][::2], 16_000, "WAV"), sndfile(tones[4], 32_000, "WAV")]))

    class Pipe:
        def read(self, size):
            return data.read(min(size, piece_bytes))

    heard = np.concatenate(list(live.stream(Pipe(), "radio", 8000, print)))
    assert len(heard) / 8000 == pytest.approx(10, abs=0.3)
    pitches = [np.abs(np.fft.rfft(heard[8000 * (2 * n + 1) :][:4000], 8000)).argmax() for n in range(5)]
    assert pitches == [200, 400, 600, 800, 1000]


@pytest.mark.slow
def test_a_closed_terminal_writes_the_open_play(shared_index):
    command = [sys.executable, "-m", "afp_jax", "monitor", f"--index={shared_index.path}", "--format=jsonl", "-"]
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    process = subprocess.Popen(command, **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE))
    signal.signal(signal.SIGHUP, before)
    with process:
        process.stdin.write(mp3(1))
        process.stdin.flush()
        assert process.stderr.readline().startswith(b"Now playing")
        process.send_signal(signal.SIGHUP)
        assert (process.wait(60), stem(json.loads(process.stdout.read()))) == (130, "1")
