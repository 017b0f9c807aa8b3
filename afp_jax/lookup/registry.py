"""The lookups by name."""

from collections.abc import Callable

from afp_jax.lookup.base import Lookup, Stored
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.hash_table import HashTable
from afp_jax.lookup.lsh import Lsh

LOOKUPS: dict[str, Callable[[Stored], Lookup]] = {"hash": HashTable, "lsh": Lsh, "exact": Exact}
