"""The exact lookup on accelerators: each of this host's devices holds and compares its own share of the vectors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from afp_jax.lookup.base import StoredVectors
from afp_jax.machine.precision import full_precision

ROWS = PartitionSpec("rows")
SEGMENTS_AT_ONCE = 32  # One shape to compile, and a bound on the matrix of similarities.


class ShardedVectors:
    """All the vectors of a catalogue in float32, split by row among the devices."""

    def __init__(self, stored: StoredVectors) -> None:
        self._mesh, self._size = Mesh(np.array(jax.local_devices()), ("rows",)), len(stored)
        padded = -(-len(stored) // self._mesh.size) * self._mesh.size

        def share(index: tuple[slice, ...] | None) -> np.ndarray:
            assert index
            return stored.vectors(np.arange(padded)[index[0]].clip(max=len(stored) - 1))

        self.vectors = jax.make_array_from_callback((padded, stored.dim), NamedSharding(self._mesh, ROWS), share)

    def finalists(self, vectors: np.ndarray, count: int) -> list[np.ndarray]:
        """Finds the `count` or more rows of each device that are nearest to each vector."""
        count = min(1 << (count - 1).bit_length(), len(self.vectors) // self._mesh.size)
        batches = np.pad(vectors, ((0, -len(vectors) % SEGMENTS_AT_ONCE), (0, 0))).reshape(
            -1, SEGMENTS_AT_ONCE, vectors.shape[1]
        )
        found = [_nearest(self.vectors, batch, self._size, self._mesh, count) for batch in batches]
        return [rows[rows < self._size] for rows in np.concatenate(found)[: len(vectors)]]


@functools.partial(jax.jit, static_argnums=(3, 4))
@full_precision
def _nearest(stored: jax.Array, vectors: jax.Array, size: int, mesh: Mesh, count: int) -> jax.Array:
    def on_device(share: jax.Array, vectors: jax.Array, size: int) -> jax.Array:
        first = jax.lax.axis_index("rows") * len(share)
        similarities = jnp.where(first + jnp.arange(len(share)) < size, vectors @ share.T, -jnp.inf)
        return first + jax.lax.top_k(similarities, count)[1]

    in_specs, out_specs = (ROWS, PartitionSpec(), PartitionSpec()), PartitionSpec(None, "rows")
    return jax.shard_map(on_device, mesh=mesh, in_specs=in_specs, out_specs=out_specs)(stored, vectors, size)
