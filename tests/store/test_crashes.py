"""Whatever stops a writer, the index holds one of the states that were committed, and a rerun finishes the job."""

import contextlib
import errno
import functools
import itertools
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from afp_jax import Index, StoreError
from afp_jax.store.folder import Folder, is_vacant
from afp_jax.store.writer import writing
from tests.store import stores

# Creates the index, adds, joins four small shards into one, replaces, and removes. None deletes a track.
COMMITS = [{"a": 5, "b": 2}, {"c": 5}, {"d": 6}, {"e": 4}, {"a": 9}, {"c": None}]
STATES = [
    {name: size for name, size in state.items() if size}
    for state in itertools.accumulate(COMMITS, lambda state, commit: state | commit, initial={})
]


def job(path, done):
    folder = stores.create(path) if is_vacant(path) else Folder(path)
    with writing(folder) as writer:
        for commit in COMMITS:
            for name, size in commit.items():
                writer.put(stores.entry(name, size)) if size else writer.delete(name)
            writer.commit()
            done.append(commit)


@contextlib.contextmanager
def before_each_write(hook):
    """Calls `hook` before every sync, rename, deletion and SQL statement that writes."""

    class Connection(sqlite3.Connection):
        def execute(self, sql, *values):
            if self.total_changes or sql.split()[:1] in (["INSERT"], ["DELETE"], ["CREATE"]):
                hook(sql=True)
            return super().execute(sql, *values)

    def hooked(function):
        return lambda *arguments, **options: hook(sql=False) or function(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sqlite3, "connect", functools.partial(sqlite3.connect, factory=Connection))
        for name in ("fsync", "replace", "unlink"):
            patch.setattr(os, name, hooked(getattr(os, name)))
        yield


def assert_recovers(path, commits_done):
    if is_vacant(path):
        assert commits_done == 0
    else:
        assert stores.contents(path) in STATES[commits_done : commits_done + 2]
        assert Index.open(path).check() == []
    job(path, [])
    assert stores.contents(path) == STATES[-1]
    assert stores.shard_bytes(path) == sum(STATES[-1].values()) * stores.LAYOUT.row_bytes


@pytest.mark.slow
def test_a_crash_at_any_write(tmp_path):
    done, wrecks = [], []

    def photograph(sql):
        wrecks.append((shutil.copytree(tmp_path / "index", tmp_path / str(len(wrecks))), len(done)))

    with before_each_write(photograph):
        job(tmp_path / "index", done)
    assert len(wrecks) > 80
    for path, commits_done in wrecks:
        assert_recovers(path, commits_done)


def disk_full(sql):
    if not sql:
        return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    error = sqlite3.OperationalError("database or disk is full")
    error.sqlite_errorname = "SQLITE_FULL"
    return error


@pytest.mark.parametrize(
    ("make_error", "raised", "message"),
    [(disk_full, StoreError, "No space left|disk is full"), (lambda sql: KeyboardInterrupt(), KeyboardInterrupt, None)],
    ids=["full disk", "Ctrl-C"],
)
@pytest.mark.slow
def test_an_error_at_any_write(tmp_path, make_error, raised, message):
    writes = []
    with before_each_write(lambda sql: writes.append(sql)):
        job(tmp_path / "whole", [])
    assert len(writes) > 80
    for failing in range(len(writes)):
        done, counter = [], itertools.count()

        def fail(sql, failing=failing, counter=counter):
            if next(counter) == failing:
                raise make_error(sql)

        try:
            with before_each_write(fail):
                job(tmp_path / str(failing), done)
        except raised as error:
            assert re.search(message or "", str(error))  # noqa: PT017
        else:  # The write came after a commit, which stands.
            assert (raised, stores.contents(tmp_path / str(failing))) == (StoreError, STATES[-1])
        assert_recovers(tmp_path / str(failing), len(done))


def test_ctrl_c_commits_the_work_that_was_waiting(tmp_path):
    with contextlib.suppress(KeyboardInterrupt), writing(stores.create(tmp_path / "index")) as writer:
        writer.put(stores.entry("a", 5))
        raise KeyboardInterrupt
    assert stores.contents(tmp_path / "index") == {"a": 5}


ENDLESS_WRITER = """
import itertools, pathlib, sys
from afp_jax.store.folder import Folder
from afp_jax.store.writer import writing
from tests.store import stores
with writing(Folder(pathlib.Path(sys.argv[1]))) as writer:
    for number in itertools.count(int(sys.argv[2])):
        writer.put(stores.entry(str(number), 30))
        writer.put(stores.entry("count", number + 1))
        writer.commit()
        print(number, flush=True)
"""


def test_real_kills_lose_nothing_committed_and_readers_meanwhile_see_whole_states(tmp_path):
    path, rng = stores.create(tmp_path / "index").path, np.random.default_rng(0)

    def committed():
        sizes = stores.contents(path)
        count = sizes.pop("count", 0)
        assert sizes == {str(number): 30 for number in range(count)}
        return count

    for _ in range(6):
        command = [sys.executable, "-c", ENDLESS_WRITER, path, str(committed())]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as child:
            try:
                reported = [child.stdout.readline()]
                for _ in range(10):
                    assert committed() > int(reported[0])
                time.sleep(rng.uniform(0, 0.02))
            finally:
                child.kill()
            reported += child.stdout.readlines()
        assert child.returncode == (-signal.SIGKILL if os.name == "posix" else 1)
        assert committed() > int(reported[-1])
        assert Index.open(path).check() == []
