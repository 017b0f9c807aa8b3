"""Balanced assignment of samples to hash codes, as optimal transport (Singh, Demuynck and Arora, section 2.3)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from afp_jax.precision import full_precision

# From this epsilon on, the kernel exp(s / epsilon) and its scalings stay within float32.
LEAST_KERNEL_EPSILON = 0.025
# Outside these, float32 cannot tell the similarities apart, and the assignment has all but reached its limit.
RESOLVED_EPSILONS = (1e-5, 10.0)


def sample_codes(key: PRNGKeyArray, bits: int, count: int) -> Float[Array, "count bits"]:
    """Distinct corners of the cube, scaled to unit length.

    An odd multiplier, an addition and a xor-shift each permute the codes, so this draws without replacement
    and without sorting all 2^bits of them.
    """
    mask = jnp.uint32((1 << bits) - 1)
    numbers = jnp.arange(count, dtype=jnp.uint32)
    for multiplier, addend in jax.random.bits(key, (3, 2), jnp.uint32):
        numbers = (numbers * (multiplier | 1) + addend) & mask
        numbers ^= numbers >> max(1, bits // 2)
    return (2.0 * (numbers[:, None] >> jnp.arange(bits, dtype=jnp.uint32) & 1) - 1) / jnp.sqrt(bits)


@full_precision
def transport_plan(
    similarities: Float[Array, "samples codes"], epsilon: float, iterations: int
) -> Float[Array, "samples codes"]:
    """Eq. 5 with entropy: every sample gives the same mass and every code takes the same mass.

    Similarities are cosines, and `epsilon` is any positive number. A small one is solved in the log domain, whose
    iterations take several times as long as the kernel's matrix-vector products.
    """
    from ott.geometry.geometry import Geometry  # Takes seconds, and only training needs it.
    from ott.problems.linear.linear_problem import LinearProblem
    from ott.solvers.linear.sinkhorn import Sinkhorn

    from afp_jax.models.fixed_kernel import FixedKernel

    if not epsilon > 0:
        raise ValueError(f"epsilon must be above 0, and is {epsilon}")
    epsilon = min(max(epsilon, RESOLVED_EPSILONS[0]), RESOLVED_EPSILONS[1])
    in_logs = epsilon < LEAST_KERNEL_EPSILON
    solve = Sinkhorn(
        lse_mode=in_logs, inner_iterations=iterations, min_iterations=iterations, max_iterations=iterations
    )
    if in_logs:
        return solve(LinearProblem(Geometry(cost_matrix=-similarities, epsilon=epsilon))).matrix
    geometry = FixedKernel(kernel_matrix=jnp.exp(similarities / epsilon), epsilon=epsilon)
    # The solution's own `matrix` would take the logarithm and the exponential of every entry again.
    return geometry.transport_from_scalings(*solve(LinearProblem(geometry)).scalings)


@full_precision
def balanced_assignment(
    similarities: Float[Array, "samples codes"], epsilon: float, iterations: int
) -> Int[Array, " samples"]:
    """The code k* of Eq. 6 for each sample. No gradient flows through it."""
    return transport_plan(jax.lax.stop_gradient(similarities), epsilon, iterations).argmax(axis=1)
