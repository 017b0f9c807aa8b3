import base64
import csv
import json
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from afp_jax import AfpError, Index, Result
from afp_jax.cli.main import main
from afp_jax.evaluation import evaluate
from tests.sounds import RATE, cut, join, tune, write

HOSTILE = "=<script>$\\oops$&\udce9"
QUICK = dict(conditions="clean-2s", clips=4, stranger_clips=0)


@pytest.fixture(scope="module")
def strangers(tmp_path_factory):
    return write(tmp_path_factory.mktemp("strangers") / "stranger.wav", tune(11)).parent


@pytest.fixture(scope="module")
def report(shared_index, strangers):
    conditions = ["white30-2s", "white-60-2s", "white30-0.3s"]
    return evaluate({"_one": shared_index, HOSTILE: shared_index}, strangers=strangers, conditions=conditions, clips=6)


@pytest.fixture
def afp(capsys):
    return lambda *arguments: (main(["evaluate", *map(str, arguments)]), *capsys.readouterr())


def test_easy_clips_are_found_and_drowned_ones_and_unknown_clips_are_not(report, shared_index):
    easy, _, drowned, *_ = report.rows
    assert (easy.index, easy.condition, easy.clips, easy.strangers) == ("_one", "white30-2s", 6, 3)
    assert [rate.hits for rate in (easy.top1, easy.placed, easy.accepted, easy.false_accepts)] == [6, 6, 6, 0]
    assert drowned.accepted.hits == drowned.placed.hits == 0
    assert easy.bytes_per_second == pytest.approx(shared_index.info().bytes / (6 * 20))
    assert easy.milliseconds > 0
    assert easy.examined > 0


def test_a_clip_that_is_too_short_is_a_miss_and_no_error(report):
    assert (report.rows[-1].top1.percent, report.rows[-1].milliseconds, report.errors) == (0, None, ())
    assert "Some clips are too short for _one, and count as misses." in report.notes


def test_the_files_agree_are_self_contained_and_treat_names_as_text(report, tmp_path):
    page = report.write(tmp_path / "new/report").read_text()
    with open(tmp_path / "new/report/report.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    stored = json.loads((tmp_path / "new/report/report.json").read_text())["rows"]
    assert [float(row["top1_low"]) for row in rows] == pytest.approx([row["top1"]["low"] for row in stored], abs=1e-3)
    assert (rows[1]["index"], stored[1]["index"]) == ("'=<script>$\\oops$&\\xe9", HOSTILE)
    for html in (page, report._repr_html_()):
        assert "<script" not in html
        assert "<td>=&lt;script&gt;$\\oops$&amp;\\xe9</td>" in html
    images = re.findall(r'(?:src|href)="(.*?),(.*?)"', page)
    assert [kind for kind, _ in images] == 6 * ["data:image/svg+xml;base64"]
    for _, image in images:
        assert {"_one", "=<script>$\\oops$&\\xe9"} <= set(ElementTree.fromstring(base64.b64decode(image)).itertext())
    with open(tmp_path / "new/report/clips.csv", encoding="utf-8-sig") as file:
        trials = [(row["query"], row["track"], row["offset"], row["confidence"]) for row in csv.DictReader(file)]
    assert len(trials) == 2 * 3 * 9
    assert trials[::2] == trials[1::2], "both indexes get the same clips"


def test_search_options_are_passed_on(shared_index, monkeypatch):
    calls = []
    monkeypatch.setattr(Index, "search", lambda self, clip, **options: calls.append(options) or Result(None, (), 7))
    row = evaluate(shared_index, lookup="lsh", aligner="vote", min_confidence=0.5, **QUICK).rows[0]
    assert calls[-1] == dict(rate=RATE, top=1, lookup="lsh", aligner="vote", min_confidence=0.5, warp=False)
    assert (row.examined, row.top1.hits) == (7, 0)
    evaluate(shared_index, warp=True, **QUICK)
    assert calls[-1]["warp"] is True


def test_clips_come_from_the_tracks_that_all_indexes_hold(shared_index, index, music):
    index.remove([music / f"{number}.wav" for number in range(4)])
    report = evaluate([shared_index, index], **QUICK)
    assert [(row.index, row.top1.hits) for row in report.rows] == [(str(shared_index.path), 4), (str(index.path), 4)]
    assert "Left out: 4 of 6 tracks, which are not in every index." in report.notes


def test_music_may_have_moved_but_not_changed(shared_index, music, tmp_path):
    shutil.copy(music / "1.wav", tmp_path)
    write(tmp_path / "2.wav", cut(tune(10), 0, 10))
    report = evaluate(shared_index, music=tmp_path, **QUICK)
    assert report.rows[0].placed.hits == 4
    assert report.errors == (
        f"{tmp_path}/2.wav: is not the audio that was indexed under that name, which lasts 20.0 s",
    )


def test_an_index_of_arrays_needs_its_music_as_files(index, music, tmp_path):
    index.remove(music)
    with pytest.raises(AfpError, match="holds no tracks"):
        evaluate(index)
    index.add_samples("song", tune(1), rate=RATE)
    with pytest.raises(AfpError, match="song: no such file"):
        evaluate(index)
    assert evaluate(index, music=write(tmp_path / "song.wav", tune(1)), **QUICK).rows[0].top1.hits == 4


def test_the_command_says_what_is_synthetic_and_prints_one_line_for_each_row(afp, shared_index):
    status, out, _ = afp("--index", shared_index.path, "--conditions=clean-2s,stranger-room-2s", "--clips=2")
    lines = out.splitlines()
    assert status == 0
    assert [line.split()[:4] for line in lines[1:3]] == [
        ["clean-2s", "index", "2+1", "100.0"],
        ["stranger-room-2s", "index", "0+1", "0.0"],
    ]
    assert "Rooms: synthetic." in lines
    assert "Out of catalogue: synthetic tunes and noise." in out


def test_the_command_scores_labelled_clips_and_goes_on_after_a_bad_one(afp, shared_index, tmp_path):
    for name, number in dict(right=1, misplaced=2, mislabelled=3, stranger=10, leak=4).items():
        write(tmp_path / f"{name}.wav", cut(tune(number), 7.5, 2))
    (tmp_path / "bad.wav").touch()
    rows = "right;1;0:07,5", "misplaced;2;3", "mislabelled;0;7,5", "bad;1;1", "stranger;;", "leak;;"
    (tmp_path / "t.csv").write_text("\n".join(["Clip;Track;Start", *rows]))
    status, out, err = afp(f"--index={shared_index.path}", f"--labelled={tmp_path}/t.csv", "--format=jsonl")
    row = json.loads(out)
    assert (status, row["clips"], row["strangers"]) == (1, 4, 2)
    assert [row[name]["hits"] for name in ("top1", "placed", "accepted", "wrong", "false_accepts")] == [2, 1, 2, 1, 1]
    assert err.startswith(f"error: {tmp_path}/bad.wav: is empty\n")


def test_a_labelled_clip_is_cut_to_its_seconds(shared_index, tmp_path):
    write(tmp_path / "two.wav", join(cut(tune(1), 3, 1), cut(tune(2), 3, 9)))
    (tmp_path / "t.csv").write_text("query,track,seconds,condition\ntwo.wav,1,1,cut\ntwo.wav,2,,whole\n")
    assert [row.top1.hits for row in evaluate(shared_index, labelled=tmp_path / "t.csv").rows] == [1, 1]


@pytest.mark.parametrize(
    ("flag", "expected_status", "cause"),
    [
        ("--conditions=venue", 2, "'venue' is neither a condition"),
        ("--lookup=postings", 2, "index: lookup must be one of"),
        ("--min_confidence=2", 2, "min_confidence"),
        ("--index=", 2, "--index is required"),
        ("--noise={tmp}/nowhere", 1, "nowhere: no such folder"),
        ("--rooms={tmp}", 1, "holds no audio"),
        ("--music={strangers}", 1, "none of the music is in every index"),
        ("--strangers={music}", 1, "is in an index, as are all the other out-of-catalogue tracks"),
        ("--labelled={tmp}/t.csv", 1, "t.csv: cannot be read"),
        ("--report={music}/0.wav", 1, "0.wav: cannot hold the report (it is a file)"),
    ],
)
def test_a_mistake_gets_one_sentence(afp, shared_index, music, strangers, tmp_path, flag, expected_status, cause):
    flag = flag.format(tmp=tmp_path, music=music, strangers=strangers)
    status, out, err = afp(f"--index={shared_index.path}", "--conditions=clean-2s", flag)
    assert (status, out, err.count("\n")) == (expected_status, "", 1)
    assert cause in err


def test_help_and_importing_load_neither_jax_nor_matplotlib():
    code = "import sys, afp_jax.evaluation, afp_jax.cli.main as m; m.main(['evaluate', '--help']); print(*sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "--labelled" in out
    assert not {"jax", "matplotlib"} & set(out.splitlines()[-1].split())
