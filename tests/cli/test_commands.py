import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from afp_jax import Index, StoreError
from afp_jax.cli.main import COMMANDS
from tests.audio.formats import sndfile
from tests.sounds import RATE, cut, tune, write

ROOT = Path(__file__).parents[2]


def objects(text):
    return [json.loads(line) for line in text.splitlines()]


def test_search_prints_the_contract_as_json_lines_and_goes_on_after_a_bad_clip(afp, tmp_path, shared_index, music):
    (tmp_path / "a.mp3").write_bytes(b"")
    write(tmp_path / "b.wav", cut(tune(1), 7.5, 2))
    write(tmp_path / "c.wav", cut(tune(11), 0, 2))
    status, out, err = afp("search", tmp_path, "--index", shared_index.path, "--format=jsonl", "--top=2")
    bad, known, unknown = objects(out)
    assert (status, err) == (1, f"error: {tmp_path}/a.mp3: is empty\n")
    assert bad == {"query": f"{tmp_path}/a.mp3", "match": None, "candidates": [], "error": err[7:-1]}
    assert known["match"] == known["candidates"][0]
    assert 0.85 < known["match"].pop("score") <= 1  # A clip and a track take different paths through the model.
    assert known["match"].pop("offsets")[0] == known["match"]["offset"]
    place = {"track": f"{music}/1.wav", "offset": 7.5, "query_start": 0, "query_end": 2}
    assert known["match"] == pytest.approx({**place, "confidence": 1, "tempo": 1, "pitch": 1}, abs=0.02)
    assert (unknown["match"], len(unknown["candidates"])) == (None, 2)


def test_text_has_the_tags_the_place_and_the_confidence_and_no_control_characters(afp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a\x1b[2J\n.flac").write_bytes(sndfile(tune(20, 40), RATE, "FLAC", title="Song", artist="Band"))
    write(Path("caf\udce9.wav"), cut(tune(20, 40), 33.4, 2))
    write(Path("other.wav"), cut(tune(1), 0, 2))
    assert afp("index", "--index=i", "a\x1b[2J\n.flac") == (
        0,
        "1 added. The index holds 1 track, 40.0 s.\n",
        "Fingerprinting on 1 CPU device\n",
    )
    label = rf"Band - Song ({tmp_path}/a\x1b[2J\n.flac)"
    assert afp("list", "--index=i") == (0, f"   0:40.0  {label}\n", "")
    expected = f"caf\\xe9.wav: {label} at 0:33.4, confidence 1.00\n"
    expected += "other.wav: no match (--warp tries other speeds and pitches)\n"
    assert afp("search", "--index=i", "caf\udce9.wav", "other.wav") == (0, expected, "")


def test_the_catalogue_commands_work_together(afp, tmp_path, shared_index, music):
    flag = f"--index={tmp_path}/merged"
    assert afp("merge", flag, shared_index.path)[:2] == (0, "6 added. The index holds 6 tracks, 2.0 min.\n")
    assert afp("remove", flag, music / "0.wav", "nothing")[:2] == (
        1,
        "1 failed, 1 removed. The index holds 5 tracks, 100.0 s.\n",
    )
    listed = objects(afp("list", flag, "--format=jsonl")[1])
    assert [(line["track"], line["seconds"]) for line in listed] == [(f"{music}/{n}.wav", 20) for n in range(1, 6)]
    (info,) = objects(afp("info", flag, "--format=jsonl")[1])
    assert (info["tracks"], info["fingerprints"], info["format"], info["storage"]) == (5, 5 * 196, 3, "int4")
    assert afp("check", flag) == (0, "No damage in 5 tracks.\n", "")
    for shard in tmp_path.glob("merged/shards/*"):
        shard.unlink()
    status, out, _ = afp("check", flag)
    assert status == 1
    assert [line.split()[0] for line in out.splitlines()[1:]] == [line["track"] for line in listed]
    assert afp("index", flag, music)[:2] == (0, "1 added, 5 replaced. The index holds 6 tracks, 2.0 min.\n")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("serch", 2, "'serch' is not a command"),
        ("search a.wav", 2, "--index is required"),
        ("search --index=INDEX", 2, "name at least one clip"),
        ("search --index=INDEX --topp=1 a.wav", 2, "Did you mean: top"),
        ("search --index=INDEX --top=0 a.wav", 2, "--top"),
        ("search --index=INDEX --min_confidence=90 a.wav", 2, "between 0 and 1"),
        ("search --index=INDEX --flagfile=none a.wav", 2, "none"),
        ("search --index=nowhere a.wav", 1, "nowhere: no such index"),
        ("list --index=INDEX extra", 2, "unexpected argument 'extra'"),
        ("index --index=MUSIC MUSIC", 1, "not an afp-jax index"),
        ("index --index=new --model=none MUSIC", 1, "none: neither a method"),
        ("index --index=INDEX --storage=float32 MUSIC", 1, "its storage is int4"),
        (f"index --index=INDEX --model={ROOT}/tests/data/format-1/index MUSIC", 1, "created with another model"),
        ("train --music=MUSIC", 2, "--workdir is required"),
        ("train --music=MUSIC --workdir=w --config=none.py", 1, "none.py: neither a method"),
        ("train --music=MUSIC --workdir=w --config.step=3", 1, "--config.step: no such key"),
        ("train --music=MUSIC --workdir=w --config.steps=many", 1, "'many' is not a valid int"),
        ("train --music=MUSIC --workdir=w --config.batch_size=0", 1, "batch_size must be 1 or more"),
        ("train --music=MUSIC --workdir=w --config.model.encoder.heads=0", 1, "does not describe a model"),
        ("train --music=MUSIC --workdir=w --config.data.segments=9", 1, "crop_seconds must be at least"),
        ("train --music=MUSIC --workdir=INDEX", 1, "has files that a run would overwrite"),
        (
            "train --music=MUSIC --workdir=w --config.data.speech_pattern=(",
            1,
            "speech_pattern must be a regular expression",
        ),
        ("search --index=~nobody-at-all a.wav", 1, "no such index"),
        ("search --flagfile=MUSIC/0.wav", 2, "not UTF-8 text"),
        ("train --music=none --workdir=w", 1, "none: no such folder"),
        ("train --music=MUSIC/0.wav --workdir=w", 1, "two tracks or more"),
    ],
    ids=lambda value: value.replace(str(ROOT), "") if isinstance(value, str) else None,
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(
    afp, tmp_path, monkeypatch, shared_index, music, arguments, status, message
):
    monkeypatch.chdir(tmp_path)
    found, out, err = afp(*arguments.replace("INDEX", str(shared_index.path)).replace("MUSIC", str(music)).split())
    (line,) = [line for line in err.splitlines() if not line.startswith(("Reading the audio", "Training on"))]
    assert (found, out, line[:7]) == (status, "", "error: ")
    assert message in line
    assert os.listdir() == []


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example_and_the_flags_of_that_command_only(afp, command):
    status, out, _ = afp(command, "--help")
    assert status == 0
    assert f"Example:\n  afp {command}" in out
    assert ("--top" in out, "--workdir" in out) == (command == "search", command in ("train", "doctor"))


@pytest.mark.parametrize("own_music", [False, True])
def test_the_demo_finds_its_clips_and_rejects_the_unknown_one(afp, music, own_music):
    status, out, _ = afp("demo", *[music] * own_music)
    assert status == 0
    assert "of a tune that is not indexed\n  ok    no match\n\n6 of 6 right" in out


def test_commands_that_need_no_model_do_not_import_jax(shared_index):
    code = (
        "import sys; from afp_jax.cli.main import main\n"
        "statuses = [main([command, '--index', sys.argv[1]]) for command in ('list', 'info', 'check')]\n"
        "sys.exit(any(statuses) or 'jax' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, shared_index.path], cwd=ROOT, capture_output=True).returncode == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)], ids=["kill -9", "Ctrl-C"])
def test_the_same_command_finishes_an_index_that_was_stopped(tmp_path, stop, status):
    for number in range(150):
        write(tmp_path / f"music/{number}.wav", cut(tune(0), number / 10, 3))

    def committed():
        try:
            return len(Index.open(tmp_path / "index").tracks())
        except StoreError:
            return 0

    arguments = [f"--index={tmp_path}/index", "--format=jsonl", tmp_path / "music"]
    # The same program, but committing after every file, so that the signal is sure to come in mid-run.
    eager = (
        "import signal, afp_jax.store.writer as writer, afp_jax.cli.main as cli; writer.COMMIT_SECONDS = 0\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); cli.run('index')"
    )
    with subprocess.Popen([sys.executable, "-c", eager, *arguments], cwd=ROOT, stderr=subprocess.PIPE) as child:
        while child.poll() is None and not (before := committed()):
            time.sleep(0.005)
        child.send_signal(stop)
        assert b"Traceback" not in child.communicate()[1]
    assert child.returncode == status
    kept = committed()
    assert before <= kept < 150
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    rerun = subprocess.run([sys.executable, ROOT / "launch/index.py", *arguments], env=environment, capture_output=True)
    assert (rerun.returncode, rerun.stderr) == (0, b"Fingerprinting on 1 CPU device\n")
    assert sorted(line["status"] for line in objects(rerun.stdout)) == ["added"] * (150 - kept) + ["unchanged"] * kept
    assert Index.open(tmp_path / "index").check() == []
