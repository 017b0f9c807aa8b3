"""Bundling, lookups and aligners, from Python and from the command line."""

import json

import pytest

from afp_jax import Index
from afp_jax.cli.main import main
from tests.sounds import RATE, cut, in_noisy_room, tune, write


@pytest.fixture(scope="module")
def bundled(tmp_path_factory, music):
    path = tmp_path_factory.mktemp("bundled") / "index"
    assert main(["index", f"--index={path}", "--bundle=hrr", "--block=3", str(music)]) == 0
    return Index.open(path)


def test_a_bundled_index_stores_a_vector_for_each_block(bundled, shared_index, capsys):
    assert (shared_index.info().fingerprints, bundled.info().fingerprints) == (6 * 196, 6 * 66)
    assert sum(path.stat().st_size for path in bundled.path.glob("shards/*")) == 6 * 66 * (4 + 128)
    main(["info", f"--index={bundled.path}", "--format=jsonl"])
    assert json.loads(capsys.readouterr().out).items() >= {"bundle": "hrr", "block": 3}.items()


@pytest.mark.parametrize("lookup", [None, "annoy", "ivfpq", "lsh", "exact"])
@pytest.mark.parametrize("start", [6.0, 6.1, 6.2])
def test_a_bundled_index_keeps_the_offsets_resolution(bundled, music, lookup, start):
    match = bundled.search(cut(tune(1), start, 3), rate=RATE, lookup=lookup).match
    assert (match.track, match.offset) == (str(music / "1.wav"), pytest.approx(start, abs=0.04))


def test_merging_keeps_the_bundling_and_refuses_another(tmp_path, bundled, shared_index, capsys):
    assert main(["merge", f"--index={tmp_path}", str(bundled.path)]) == 0
    assert (Index.open(tmp_path).info().block, Index.open(tmp_path).info().tracks) == (3, 6)
    assert main(["merge", f"--index={tmp_path}", str(shared_index.path)]) == 1
    assert "int4 vectors, bundled by hrr in blocks of 3" in capsys.readouterr().err


@pytest.mark.parametrize(("flag", "message"), [("--block=2", "its block is 3"), ("--bundle=sum", "its bundle is hrr")])
def test_the_bundling_is_fixed_at_creation(bundled, music, capsys, flag, message):
    assert main(["index", f"--index={bundled.path}", flag, str(music)]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--block=2", "a block needs a bundle"),
        ("--bundle=hrr --block=0", "from 2 to 16, not 0"),
        ("--bundle=hrr --block=17", "from 2 to 16, not 17"),
        ("--bundle=hrr --model=landmarks", "only vectors can be bundled"),
    ],
)
def test_an_impossible_bundling_is_refused_and_creates_nothing(tmp_path, music, capsys, flags, message):
    assert main(["index", f"--index={tmp_path / 'index'}", *flags.split(), str(music)]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "index").exists()


@pytest.mark.parametrize(
    ("options", "flag", "message"),
    [
        ({"bundle": "sum"}, "--lookup=hash", "lookup must be one of annoy, lsh, ivfpq, exact for this index"),
        ({"model": "landmarks"}, "--lookup=annoy", "lookup must be one of postings for this index"),
        ({}, "--aligner=jaccard", "aligner must be one of sum, vote for this index"),
    ],
)
def test_an_option_that_does_not_suit_the_index_names_those_that_do(tmp_path, capsys, options, flag, message):
    index, clip = Index.create(tmp_path / "index", **options), write(tmp_path / "clip.wav", cut(tune(1), 0, 2))
    assert main(["search", f"--index={index.path}", flag, str(clip)]) == 2
    assert message in capsys.readouterr().err


def test_an_index_of_keys_ignores_the_storage_each_time_and_merges(tmp_path, music):
    for _ in range(2):
        assert main(["index", f"--index={tmp_path / 'a'}", "--model=ush", "--storage=float32", str(music)]) == 0
    assert main(["merge", f"--index={tmp_path / 'b'}", str(tmp_path / "a")]) == 0
    info = Index.open(tmp_path / "b").info()
    assert (info.storage, info.tracks) == ("keys", 6)
    assert sum(path.stat().st_size for path in tmp_path.glob("b/shards/*")) == info.fingerprints * (4 + 2)


def test_the_crosstalk_of_a_large_block_does_not_outrank_a_track_that_is_heard_throughout(tmp_path, music):
    index = Index.create(tmp_path / "index", bundle="hrr", block=12)
    index.add(music)
    clips = [in_noisy_room(cut(tune(number), 6, 8), number, snr_db=3) for number in range(6)]
    named = [index.search(clip, rate=RATE, top=1, lookup="exact").candidates[0].track for clip in clips]
    assert named == [str(music / f"{number}.wav") for number in range(6)]


@pytest.mark.parametrize("bundle", ["hrr", "sum", "decimate"])
def test_the_largest_blocks_let_no_unknown_clip_in(tmp_path, music, bundle):
    index = Index.create(tmp_path / "index", bundle=bundle, block=16)
    index.add(music)
    clips = [cut(tune(10), start, seconds) for start in range(2, 14, 2) for seconds in (1, 3)]
    assert [index.search(clip, rate=RATE, lookup="exact").match for clip in clips] == [None] * 12
