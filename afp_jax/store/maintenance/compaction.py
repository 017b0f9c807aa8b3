"""Chooses the shards to rewrite as one, so that an index has few files and wastes little space."""

import collections
import dataclasses
import itertools
from collections.abc import Mapping
from typing import NamedTuple

from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files import shards


@dataclasses.dataclass(frozen=True)
class Compaction:
    """Says when shards are rewritten. It trades the time of a change against that of opening an index.

    Attributes:
      full_rows: A commit is made at so many rows. Smaller shards are joined, and larger ones wait to be sorted.
      full_bytes: Shards that cannot be sorted are joined until they have this size. A larger value gives fewer files,
        and more to rewrite when a track is removed.
      fan_in: The shards of like size that are joined at a time.
      dead_share: A sorted shard keeps the rows of removed tracks until they are this share of it.
      growth: A sorted shard is joined with the smaller ones, unless it is this many times their size. A search then
        meets few tables, and a row is rewritten about once each time that the index doubles.
      most_rows: The largest sorted shard. Sorting takes about 30 bytes of memory for a row.
    """

    full_rows: int = 4**8 * 2
    full_bytes: int = 1 << 25
    fan_in: int = 4
    dead_share: float = 1 / 16
    growth: float = 1.5
    most_rows: int = 1 << 26


COMPACTION = Compaction()


class Usage(NamedTuple):
    """The rows of a shard, and how many of them belong to no track any more."""

    rows: int
    dead_rows: int


def next_group(usage: Mapping[str, Usage], layout: Layout, room: int) -> list[str]:
    """The next shards to rewrite as one, or none. Large shards are joined only up to the `room` on disk, in rows."""
    for name, (rows, dead_rows) in usage.items():
        if dead_rows > (COMPACTION.dead_share * rows if shards.is_sorted(name) else 0):
            return [name]
    sizes = {name: one.rows - one.dead_rows for name, one in usage.items()}
    if layout.is_sortable:
        return _small(sizes, COMPACTION.full_rows) or _to_sort(sizes, min(room, COMPACTION.most_rows))
    return _small(
        sizes, max(COMPACTION.full_rows, min(COMPACTION.full_bytes // layout.row_bytes, room // COMPACTION.fan_in))
    )


def _small(sizes: Mapping[str, int], full_rows: int) -> list[str]:
    """Some small shards of like size."""
    tiers = collections.defaultdict(list)
    for name, size in sizes.items():
        if size < full_rows:
            tiers[size.bit_length() // 2].append(name)
    return next((names[: COMPACTION.fan_in] for names in tiers.values() if len(names) >= COMPACTION.fan_in), [])


def _to_sort(sizes: Mapping[str, int], most_rows: int) -> list[str]:
    """Full shards that are not sorted, once they are enough for a sorted one, and the sorted ones of like size."""
    loose = [name for name, size in sizes.items() if size >= COMPACTION.full_rows and not shards.is_sorted(name)]
    totals = itertools.accumulate(sizes[name] for name in loose)
    loose = next((loose[:count] for count, total in enumerate(totals, 1) if total >= shards.SORTED_ROWS), [])
    tables = sorted(filter(shards.is_sorted, sizes), key=sizes.__getitem__)
    joined, total = 0, sum(sizes[name] for name in loose)
    for count, name in enumerate(tables, 1):
        if sizes[name] <= COMPACTION.growth * total and total + sizes[name] <= most_rows:
            joined = count
        total += sizes[name]
    return tables[:joined] + loose
