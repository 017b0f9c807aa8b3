"""`afp report` on logs that are written here."""

import csv
import json

import pytest

NAME = "=<b>\x1b.mp3"


def play(track, start_time, seconds, station="one"):
    times = {"query_start": 7, "query_end": 7 + seconds, "start_time": f"2030-01-{start_time}+09:00"}
    return json.dumps(
        {"track": track, "station": station, **times} if track else {"event": "outage", "station": station, **times}
    )


@pytest.fixture
def log(tmp_path):
    plays = [
        play(NAME, "01T00:10", 100),
        play(NAME, "01T23:59", 200),
        play(NAME, "01T12:00", 5),
        play("b", "02T00:03", 60),
    ]
    lines = [*plays, play(None, "01T06:00", 9), play("b", "01T06:00", 40, "two"), '{"track": "torn']
    (tmp_path / "plays.jsonl").write_text("\n".join(lines))
    return tmp_path / "plays.jsonl"


def test_totals_are_by_station_track_and_the_day_of_the_logs_own_zone(afp, log):
    status, out, err = afp("report", "--min_seconds=30", "--format=jsonl", log, log)
    totals = [tuple(json.loads(line).values()) for line in out.splitlines()]
    assert totals == [
        ("one", "2030-01-01", NAME, "", "", 2, 300),
        ("one", "2030-01-01", "", "", "outage", 1, 9),
        ("one", "2030-01-02", "b", "", "", 1, 60),
        ("two", "2030-01-01", "b", "", "", 1, 40),
    ]
    assert (status, err) == (0, f"warning: {log}, line 7: is no play or gap, so it is left out\n")


def test_names_stay_text_in_a_terminal_a_spreadsheet_and_a_page(afp, log, tmp_path):
    out = afp("report", f"--html={tmp_path}/a.html", log)[1]
    assert ("3 x     5:05.0  =<b>\\x1b.mp3" in out, out.splitlines()[-1]) == (True, "5 plays in all.")
    assert next(csv.DictReader(afp("report", "--format=csv", log)[1].splitlines()))["track"] == "'=<b>\\x1b.mp3"
    page = (tmp_path / "a.html").read_text()
    assert ("<b>" in page, page.count("<rect"), 'x="50.0000%"' in page) == (False, 6, True)


def test_a_table_that_was_appended_to_is_read_too(afp, tmp_path):
    table = "query,reference,query_start,query_end,ref_start,ref_end,score\nshow.mp3,'-a.wav,1,4.5,0,3.5,1\n"
    (tmp_path / "a.csv").write_text(table * 2)
    total = json.loads(afp("report", "--format=jsonl", tmp_path / "a.csv")[1])
    assert (total["station"], total["track"], total["count"], total["seconds"]) == ("show.mp3", "-a.wav", 2, 7)


def test_what_is_no_log_is_named_and_no_log_is_overwritten(afp, log, tmp_path):
    (tmp_path / "a.txt").write_text("0:00.0 to 0:31.2  a.wav\n")
    assert "a.txt: is not a log of" in afp("report", tmp_path / "a.txt")[2]
    assert "gone: cannot be read: No such file" in afp("report", tmp_path / "gone")[2]
    assert afp("report", f"--html={log}", log)[0] == 2
