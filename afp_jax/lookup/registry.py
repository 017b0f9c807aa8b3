"""The lookups of vectors, by name. Keys have one lookup, `postings`."""

from collections.abc import Callable

from afp_jax.lookup.annoy_forest import forest_or_scan
from afp_jax.lookup.base import Lookup, Stored
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.hash_table import table_or_scan
from afp_jax.lookup.ivfpq import IvfPq
from afp_jax.lookup.lsh import Lsh

LOOKUPS: dict[str, Callable[[Stored], Lookup]] = {
    "hash": table_or_scan,
    "annoy": forest_or_scan,
    "lsh": Lsh,
    "ivfpq": IvfPq,
    "exact": Exact,
}
