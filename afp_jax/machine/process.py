"""Settings for a process that is ours alone, such as a command or a worker. A library must leave them to its caller."""

import os
import sys

from threadpoolctl import threadpool_limits

from afp_jax.machine import cache


def tune() -> None:
    """Call this before JAX is imported."""
    sys.setswitchinterval(1e-4)  # A thread that comes back from the model or a decoder would wait 5 ms for its turn.
    threadpool_limits(1, "blas")  # NumPy's products here are small, and its idle threads would spin on JAX's cores.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache.private_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
