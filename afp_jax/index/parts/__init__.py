"""A catalogue in parts, each an ordinary index. One process, Ray's actors or JAX's processes may hold them."""
