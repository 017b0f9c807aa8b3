"""`Index` and the work behind its methods: adding files, following moves, reindexing, and an index in parts."""

from afp_jax.index.api import Index
from afp_jax.index.searchable import SEARCH_THREADS, PathLike, Searchable

__all__ = ["SEARCH_THREADS", "Index", "PathLike", "Searchable"]
