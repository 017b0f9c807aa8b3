"""Data sets, runs and models in a bucket."""

import json

import pytest

from afp_jax import Index
from tests.cluster import bucket
from tests.cluster.processes import ROOT, afp, cluster, python

pytestmark = pytest.mark.slow
SETTINGS = "steps=6 log_every=1 checkpoint_every=2 calibration.clips=40 calibration.catalogue_hours=0"
LOSE_THE_END = """
from etils import epath
run = epath.Path("gs://bucket/run")
assert sorted(step.name for step in (run / "checkpoints").iterdir()) == ["4", "6"]
(run / "checkpoints/6").rmtree()
(run / "model").rmtree()
"""
SHOW_METRICS = "from etils import epath; print(epath.Path('gs://bucket/run/metrics.jsonl').read_text(), end='')"


@pytest.fixture(autouse=True)
def _bucket(monkeypatch):
    with bucket.serving("bucket") as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        yield


def losses():
    return [json.loads(line)["loss"] for line in python(1, "-c", SHOW_METRICS).stdout.splitlines()]


def test_a_pod_trains_from_a_bucket_into_it_and_the_run_resumes_and_gives_its_model(tmp_path, music):
    afp(1, "prepare", "--dataset=gs://bucket/data", music)
    train = "train", f"--config={ROOT / 'configs/smoke.py'}", "--music=gs://bucket/data", "--workdir=gs://bucket/run"
    train += tuple(f"--config.{setting}" for setting in SETTINGS.split())
    done = cluster(2, 1, *train)
    assert ("warning" in done.stderr, done.stdout.count("The model is in")) == (False, 1)
    whole = losses()
    python(1, "-c", LOSE_THE_END)
    assert "Resuming from step 4 of 6" in afp(1, *train).stderr
    assert len(whole) == 7
    assert losses() == pytest.approx(whole, rel=2e-3)
    afp(1, "index", f"--index={tmp_path / 'index'}", "--model=gs://bucket/run", music)
    afp(1, "index", f"--index={tmp_path / 'early'}", "--model=gs://bucket/run/checkpoints/4", music)
    assert Index.open(tmp_path / "index").info().tracks == len(list(music.iterdir()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["prepare", "--dataset=gs://other/data"], "gs://other/data: process 0 cannot write there"),
        (["index", "--index=unused", "--model=gs://bucket/run"], "gs://bucket/run: neither a method"),
    ],
)
def test_a_missing_bucket_or_model_is_named_in_one_sentence(monkeypatch, tmp_path, music, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = afp(1, *arguments, music, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert message in done.stderr
