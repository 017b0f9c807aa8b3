"""Chooses the shards to rewrite as one, so that an index has few files and wastes little space."""

import collections
import itertools
from collections.abc import Mapping
from typing import NamedTuple

from afp_jax.store import shards

# Shards under FULL_ROWS are joined, FAN_IN of like size at a time. Larger values give fewer files to map, and more
# to rewrite when a track is removed.
FULL_ROWS = 4**8 * 2
FAN_IN = 4
# A sorted shard takes long to rewrite, so it keeps the rows of removed tracks until they are this share of it.
DEAD_SHARE = 1 / 16
# A sorted shard is joined with the smaller ones unless it is this many times their size. Each is then less than half
# of the next, so a search meets few tables, and a row is rewritten about once each time that the index doubles.
GROWTH = 1.5
MOST_ROWS = 1 << 26  # Sorting takes about 30 bytes of memory for a row.


class Usage(NamedTuple):
    """The rows of a shard, and how many of them belong to no track any more."""

    rows: int
    dead_rows: int


def next_group(usage: Mapping[str, Usage], is_sortable: bool, room: int) -> list[str]:
    """The next shards to rewrite as one, or none. Sorted shards are joined only up to the `room` on disk, in rows."""
    for name, (rows, dead_rows) in usage.items():
        if dead_rows > (DEAD_SHARE * rows if shards.is_sorted(name) else 0):
            return [name]
    sizes = {name: one.rows - one.dead_rows for name, one in usage.items()}
    return _small(sizes) or (_to_sort(sizes, min(room, MOST_ROWS)) if is_sortable else [])


def _small(sizes: Mapping[str, int]) -> list[str]:
    """Some small shards of like size."""
    tiers = collections.defaultdict(list)
    for name, size in sizes.items():
        if size < FULL_ROWS:
            tiers[size.bit_length() // 2].append(name)
    return next((names[:FAN_IN] for names in tiers.values() if len(names) >= FAN_IN), [])


def _to_sort(sizes: Mapping[str, int], most_rows: int) -> list[str]:
    """Full shards that are not sorted, once they are enough for a sorted one, and the sorted ones of like size."""
    loose = [name for name, size in sizes.items() if size >= FULL_ROWS and not shards.is_sorted(name)]
    totals = itertools.accumulate(sizes[name] for name in loose)
    loose = next((loose[:count] for count, total in enumerate(totals, 1) if total >= shards.SORTED_ROWS), [])
    tables = sorted(filter(shards.is_sorted, sizes), key=sizes.__getitem__)
    joined, total = 0, sum(sizes[name] for name in loose)
    for count, name in enumerate(tables, 1):
        if sizes[name] <= GROWTH * total and total + sizes[name] <= most_rows:
            joined = count
        total += sizes[name]
    return tables[:joined] + loose
