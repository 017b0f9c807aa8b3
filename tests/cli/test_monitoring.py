import csv
import io
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import soxr

from tests.audio.formats import sndfile
from tests.sounds import RATE, cut, tune, write

PNG = b"\x89PNG"
NAME = '=$\\frac{"a", <b>$'


@pytest.fixture
def odd_index(empty_index):
    empty_index.add_samples(NAME, tune(0), rate=RATE)
    return empty_index


def test_monitor_writes_csv_with_no_formula_and_draws_the_timeline(afp, tmp_path, odd_index, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "+show.wav", np.concatenate([cut(tune(10), 0, 4), cut(tune(0), 6, 8)]))
    status, out, err = afp("monitor", "--index", odd_index.path, "--format=csv", "--plot=t.png", "+show.wav")
    header, row = csv.reader(io.StringIO(out))
    assert (status, err, ",".join(header)) == (0, "", "query,reference,query_start,query_end,ref_start,ref_end,score")
    assert row[:2] == ["'+show.wav", f"'{NAME}"]
    assert list(map(float, row[2:])) == pytest.approx([4, 12, 6, 14, 1], abs=0.5)
    assert (tmp_path / "t.png").read_bytes().startswith(PNG)


def test_monitor_on_a_pipe_says_what_is_playing_and_writes_it_on_ctrl_c(shared_index, music):
    command = [sys.executable, "-m", "afp_jax", "monitor", f"--index={shared_index.path}", "--format=jsonl", "-"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    # A background job ignores SIGINT, and so would its child, unless there is a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, **pipes)
    signal.signal(signal.SIGINT, before)
    with process:
        process.stdin.write(sndfile(cut(tune(1), 3, 9), RATE, "MP3"))
        process.stdin.flush()
        assert process.stderr.readline().decode().startswith(f"Now playing: {music}/1.wav at 0:0")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        play, rest = json.loads(process.stdout.read()), process.stderr.read()
    assert (play["track"], play["track_start"], rest) == (f"{music}/1.wav", pytest.approx(3, abs=0.3), b"")


def test_search_with_warp_shows_the_speed_and_plots_why(afp, tmp_path, odd_index):
    clip = write(tmp_path / "fast.wav", soxr.resample(cut(tune(0), 6, 5.5), RATE * 1.1, RATE))
    assert (
        afp("search", "--index", odd_index.path, clip)[1]
        == f"{clip}: no match (--warp tries other speeds and pitches)\n"
    )
    status, out, _ = afp("search", "--index", odd_index.path, "--warp", f"--plot={tmp_path}/why.png", clip)
    assert (status, out.startswith(f"{clip}: {NAME} at 0:06.0, speed 1.")) == (0, True)
    assert (tmp_path / "why.png").read_bytes().startswith(PNG)


def test_a_plot_has_both_spectrograms_and_the_fit_of_the_match(shared_index, empty_index):
    clip = np.concatenate([cut(tune(10), 0, 3), cut(tune(1), 0, 4)])
    heard, stored, fit = shared_index.plot(clip, shared_index.search(clip, rate=RATE), rate=RATE).axes
    late = [axes.images[0].get_array()[:, -300:-20].ravel() for axes in (heard, stored)]
    assert np.corrcoef(*late)[0, 1] > 0.8
    times, fits = fit.lines[0].get_data()
    assert fits[times > 3.6].min() > 0.7 > 0.3 > fits[times < 2.4].max()
    assert not empty_index.plot(clip, empty_index.search(clip, rate=RATE), rate=RATE).axes[1].images


def test_a_result_is_a_table_in_a_notebook_with_names_as_text(odd_index):
    table = odd_index.search(cut(tune(0), 6, 2), rate=RATE)._repr_html_()
    assert "<td>match</td><td>=$\\frac{&quot;a&quot;, &lt;b&gt;$</td><td>0:06.0</td>" in table


def test_duplicates_prints_the_contract_and_text(afp, odd_index):
    odd_index.add_samples("part", cut(tune(0), 8, 9), rate=RATE)
    found = json.loads(afp("duplicates", "--index", odd_index.path, "--format=jsonl")[1])
    spans = {"track_start": 8, "track_end": 17, "other_start": 0, "other_end": 9}
    assert found == pytest.approx({"track": NAME, "other": "part", **spans, "confidence": 1}, abs=0.3)
    out = afp("duplicates", "--index", odd_index.path)[1]
    assert out.startswith(f"{NAME} and part\n  0:08.0 to 0:1")
    assert out.endswith("1 pair of tracks with audio in common.\n")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("monitor", 2, "name at least one recording"),
        ("monitor --station=one a.wav b.wav", 2, "give --station once for each source"),
        ("monitor missing.wav", 1, "missing.wav: does not exist"),
        ("monitor --plot=t.txt a.wav", 2, "--plot must end in one of .png"),
        ("monitor --plot=no/such/t.png a.wav", 2, "a folder that does not exist"),
        ("search --plot=t.png MUSIC", 2, "--plot takes one clip"),
        ("duplicates --min_seconds=-1", 2, "min_seconds must be a number above 0"),
    ],
)
def test_a_mistake_gets_one_sentence(arguments, status, message, afp, shared_index, music):
    got, out, err = afp(*(music if one == "MUSIC" else one for one in arguments.split()), "--index", shared_index.path)
    assert (got, out, err.count("\n"), message in err) == (status, "", 1, True)
