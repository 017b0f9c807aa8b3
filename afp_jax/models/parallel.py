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
    """Keeps the work on each example of a training batch on that example's own device.

    Left to itself, the compiler gathers the whole batch onto every device for each FFT.

    Args:
      function: Is called as `function(shared, *batches)`. Row `i` of its outputs must depend on row `i` alone.
      shared: What every device has the whole of, such as the weights.
      *batches: Arrays whose first axis counts the examples.

    Returns:
      The function's outputs for the whole batch.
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
