"""A seeded model of the store: random changes meet random faults, and the index is held against a plain dict.

`AFP_FAULTS=1000 pytest tests/store/test_faults.py` runs a long one.
"""

import collections
import contextlib
import itertools
import os
import shutil

import numpy as np
import pytest

from afp_jax import Index, StoreError
from afp_jax.store.folder import Folder, is_vacant
from afp_jax.store.maintenance import index_swap
from afp_jax.store.writer import writing
from tests.store import stores
from tests.store.test_crashes import before_each_write, disk_full

FAULTS = int(os.environ.get("AFP_FAULTS", "150"))
WRITES = {"add": 22, "remove": 22, "merge": 22, "reindex": 120, "backup": 50}  # Each makes about so many.


class Killed(BaseException):
    """Ends the change whose files have been photographed, as a kill would have left them."""


class Store:
    """An index, what it must hold, and every version of a track that it was ever given."""

    def __init__(self, scratch, rng):
        self.rng, self.paths = rng, (scratch / str(number) for number in itertools.count())
        self.path, self.expected, self.ever = stores.create(next(self.paths)).path, {}, set()
        self.older, self.cut_short = (self.path / "catalogue.sqlite").read_bytes(), set()

    def batch(self):
        batch = {
            str(self.rng.integers(14)): int(self.rng.choice([2, 3, 9, 40])) for _ in range(self.rng.integers(1, 4))
        }
        self.ever |= batch.items()
        return batch

    def fill(self, path, batch):
        with writing(folder := Folder(path)) as writer:
            for name, size in batch.items():
                writer.put(stores.entry(name, size, folder.settings.layout))

    def add(self):
        batch = self.batch()
        return self.expected | batch, lambda: self.fill(self.path, batch)

    def remove(self):
        names = [name for name in self.expected if self.rng.random() < 0.2]
        left = {name: size for name, size in self.expected.items() if name not in names}
        return left, lambda: Index.open(self.path).remove(names)

    def merge(self):
        other, batch = stores.create(next(self.paths), Folder(self.path).settings.layout).path, self.batch()
        self.fill(other, batch)
        return self.expected | batch, lambda: Index.open(self.path).merge(other)

    def reindex(self):
        def run():
            with (folder := Folder(self.path)).lock():
                layout = stores.KEY_LAYOUT if folder.settings.layout.dim else stores.LAYOUT
                staged = index_swap.begin(folder, stores.MODEL, layout)
                Index.open(staged.path).remove([track.track for track in Index.open(staged.path).tracks()])
                self.fill(staged.path, self.expected)
                index_swap.commit(folder, staged)

        return self.expected, run

    def backup(self):
        def run():
            try:
                Index.open(self.path).backup(target)
            finally:
                assert is_vacant(target) or stores.contents(target) == self.expected

        target = next(self.paths)
        return self.expected, run

    def change(self, name, fault):
        """Makes a change, and says whether the fault struck before it had ended."""
        after, run = getattr(self, name)()
        at, counter, struck = self.rng.integers(WRITES[name]), itertools.count(), []

        def strike(sql):
            number = next(counter)
            if fault == "kill" and number == at:
                struck.append(shutil.copytree(self.path, next(self.paths), ignore=shutil.ignore_patterns("*.lock")))
                raise Killed
            if (fault == "failed write" and number == at) or (fault == "full disk" and number >= at):
                struck.append(self.path)
                raise disk_full(sql)

        allowed = [self.expected, after]
        with before_each_write(strike), contextlib.suppress(Killed, StoreError):
            run()
            allowed = [after]
        assert struck or allowed == [after]
        self.path = struck[0] if struck else self.path
        self.expected = stores.contents(self.path)
        assert self.expected in allowed
        self.cut_short |= after.items() - self.expected.items()
        return bool(struck)

    def lose_database(self, fault):
        """No track may go. A change that was cut short may now take effect."""
        database = self.path / "catalogue.sqlite"
        with writing(Folder(self.path)):  # A second fault comes only after the next writer has tidied up the first.
            pass
        database.write_bytes(self.older) if fault == "older database" else database.unlink()
        if fault == "older database":
            with writing(Folder(self.path)):
                pass
        lost = [one.track for one in Index.repair(self.path) if one.error]
        Index.open(self.path).remove(lost)
        found = stores.contents(self.path)
        assert all(found[name] == size or (name, found[name]) in self.cut_short for name, size in self.expected.items())
        assert found.items() <= self.ever
        self.expected = found
        return True


@pytest.mark.slow
def test_no_fault_loses_a_track(tmp_path):
    rng, faults = np.random.default_rng(0), collections.Counter()
    while faults.total() < FAULTS:
        store = Store(tmp_path / str(faults.total()), rng)
        for _ in range(40):
            kinds = ["none", "kill", "failed write", "full disk", "lost database", "older database"]
            fault = rng.choice(kinds, p=[0.2, 0.32, 0.16, 0.16, 0.08, 0.08]) if store.expected else "none"
            name = rng.choice(list(WRITES), p=[0.4, 0.2, 0.2, 0.1, 0.1])
            faults[str(fault)] += store.lose_database(fault) if "database" in fault else store.change(name, fault)
            assert Index.open(store.path).check() == []
            if rng.random() < 0.2:
                store.older = (store.path / "catalogue.sqlite").read_bytes()
    print(dict(faults))
    assert len(+faults) == 5
