"""An ott-jax geometry for a kernel whose epsilon does not change. Importing this takes seconds."""

import jax
from jaxtyping import Array
from ott.geometry.geometry import Geometry


@jax.tree_util.register_pytree_node_class
class FixedKernel(Geometry):
    """`Geometry` allows for a schedule, and so raises the whole kernel to the power of 1 in every product."""

    def apply_kernel(self, vec: Array, eps: float | None = None, axis: int = 0) -> Array:
        """Multiplies the kernel, or its transpose, with a vector."""
        return self.kernel_matrix @ vec if axis else vec @ self.kernel_matrix
