import uuid

from afp_jax.store.files import shards
from afp_jax.store.maintenance import compaction
from tests.store import stores


def test_an_index_that_keeps_growing_has_few_sorted_shards_and_seldom_rewrites_a_row():
    usage, written, commits = {}, 0, 400
    for _ in range(commits):
        usage[uuid.uuid4().hex] = compaction.Usage(compaction.COMPACTION.full_rows, 0)
        while group := compaction.next_group(usage, stores.LAYOUT, room=1 << 40):
            rows = sum(usage.pop(name).rows for name in group)
            usage[uuid.uuid4().hex + shards.SORTED], written = compaction.Usage(rows, 0), written + rows
        assert sum(map(shards.is_sorted, usage)) <= 5
    assert written < 5 * commits * compaction.COMPACTION.full_rows


def test_the_largest_shards_are_left_alone():
    usage = {f"{number}sorted3": compaction.Usage(compaction.COMPACTION.most_rows * 2 // 3, 0) for number in range(3)}
    assert compaction.next_group(usage, stores.LAYOUT, room=1 << 40) == []


def test_shards_of_keys_go_on_joining():
    usage = {}
    for _ in range(1000):  # That is about 270 hours of landmarks.
        usage[uuid.uuid4().hex] = compaction.Usage(compaction.COMPACTION.full_rows, 0)
        while group := compaction.next_group(usage, stores.KEY_LAYOUT, room=1 << 40):
            usage[uuid.uuid4().hex] = compaction.Usage(sum(usage.pop(name).rows for name in group), 0)
    assert len(usage) < 30
