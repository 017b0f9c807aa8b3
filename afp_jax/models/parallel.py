"""Data parallelism over the mesh in context. Without a mesh that has the axis `BATCH`, these change nothing."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

BATCH = "batch"
Outputs = TypeVar("Outputs")


def _is_parallel() -> bool:
    return jax.sharding.get_abstract_mesh().shape.get(BATCH, 1) > 1


def per_example(function: Callable[..., Outputs], shared: Any, *batches: Any) -> Outputs:
    """`function(shared, *batches)`, with each device taking its own rows of the batches and giving its own rows.

    Left to itself, the compiler gathers the whole batch onto every device for each FFT.
    """
    if not _is_parallel():
        return function(shared, *batches)
    rows = PartitionSpec(BATCH)
    in_specs = PartitionSpec(), *[rows] * len(batches)
    return jax.shard_map(function, in_specs=in_specs, out_specs=rows, check_vma=False)(shared, *batches)


def by_rows(matrix: Array) -> Array:
    """Keeps a matrix over the whole batch split among the devices, where it might otherwise be copied to each."""
    if not _is_parallel():
        return matrix
    return jax.lax.with_sharding_constraint(
        matrix, NamedSharding(jax.sharding.get_abstract_mesh(), PartitionSpec(BATCH))
    )
