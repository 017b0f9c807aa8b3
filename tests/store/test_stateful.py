import itertools
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from afp_jax import Index
from afp_jax.store.folder import Folder
from afp_jax.store.writer import writing
from tests.store import stores

NAMES = st.sampled_from(
    ["a", "A", "b c", "it's", "100%", "a_", "音楽", "caf\udce9", '"; DROP TABLE tracks; --', "x\ny"]
)
SIZES = st.sampled_from([1, 2, 3, 9, 11, 40])
BATCHES = st.dictionaries(NAMES, SIZES, min_size=1, max_size=3)


def put(path, batch):
    with writing(folder := Folder(path)) as writer:
        for name, size in batch.items():
            writer.put(stores.entry(name, size, folder.settings.layout))


class IndexAgainstDict(RuleBasedStateMachine):
    layout, row_bytes = stores.LAYOUT, 4 + 2 + 8

    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.paths = (Path(self.scratch.name, str(number)) for number in itertools.count())
        self.index = Index.open(stores.create(next(self.paths), self.layout).path)
        self.expected = {}

    def teardown(self):
        self.scratch.cleanup()

    @rule(batch=BATCHES)
    def add(self, batch):
        put(self.index.path, batch)
        self.expected |= batch

    @precondition(lambda self: self.expected)
    @rule(data=st.data(), size=SIZES)
    def replace(self, data, size):
        self.add({data.draw(st.sampled_from(sorted(self.expected))): size})

    @rule(name=NAMES)
    def remove(self, name):
        (outcome,) = self.index.remove(name)
        assert outcome.status == ("removed" if self.expected.pop(name, None) else "failed")

    @rule(batch=BATCHES)
    def merge(self, batch):
        other = stores.create(next(self.paths), self.layout).path
        put(other, batch)
        assert {outcome.track: outcome.status for outcome in self.index.merge(other)} == {
            name: {None: "added", size: "unchanged"}.get(self.expected.get(name), "replaced")
            for name, size in batch.items()
        }
        self.expected |= batch

    @rule()
    def reopen(self):
        self.index = Index.open(self.index.path.rename(next(self.paths)))

    @invariant()
    def holds_what_the_dict_holds_and_no_more(self):
        assert {track.track: round(track.seconds * 10) for track in self.index.tracks()} == self.expected
        assert stores.contents(self.index.path) == self.expected
        assert stores.shard_bytes(self.index.path) == sum(self.expected.values()) * self.row_bytes
        assert self.index.check() == []


class KeysAgainstDict(IndexAgainstDict):
    layout, row_bytes = stores.KEY_LAYOUT, 4 + 4


SETTINGS = settings(max_examples=12, stateful_step_count=25, derandomize=True, deadline=None, database=None)
TestVectors, TestKeys = IndexAgainstDict.TestCase, KeysAgainstDict.TestCase
TestVectors.settings = TestKeys.settings = SETTINGS
