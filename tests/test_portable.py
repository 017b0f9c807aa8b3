"""The commands in processes of their own, as on a laptop. `portable.txt` lists what runs on every system."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.audio import formats
from tests.sounds import RATE, cut, join, tune, write


def afp(*arguments, piped=b""):
    command = [sys.executable, "-m", "afp_jax", *map(str, arguments), "--format=jsonl"]
    done = subprocess.run(command, input=piped, capture_output=True, cwd=Path(__file__).parents[1], timeout=600)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_files_of_every_common_kind_are_indexed_found_and_monitored(tmp_path):
    files = {
        "one.mp3": formats.pyav(tune(0), RATE, "mp3", "libmp3lame", bit_rate=48_000),
        "två.m4a": formats.pyav(tune(1), RATE, "mp4", "aac", bit_rate=48_000),
        "三.flac": formats.sndfile(tune(2), RATE, "FLAC"),
        "four.ogg": formats.sndfile(tune(3), RATE, "OGG"),
    }
    (music := tmp_path / "my music").mkdir()
    for name, data in files.items():
        (music / name).write_bytes(data)
    index = f"--index={tmp_path / 'music.afp'}"
    assert [one["status"] for one in afp("index", index, music)] == ["added"] * 4
    clips = [write(tmp_path / f"{number}.wav", cut(tune(number), 5, 3)) for number in range(4)]
    matches = [one["match"] for one in afp("search", index, *clips)]
    assert [(Path(one["track"]).name, one["offset"]) for one in matches] == [
        (n, pytest.approx(5, abs=0.1)) for n in files
    ]
    stream = formats.bare_mp3(join(cut(tune(2), 0, 9), cut(tune(0), 3, 9)), RATE)
    assert [Path(one["track"]).name for one in afp("monitor", index, "-", piped=stream)] == ["三.flac", "one.mp3"]
