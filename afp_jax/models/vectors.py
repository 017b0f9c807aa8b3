"""Operations on vectors that every encoder needs."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def l2_normalize(vectors: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Unit length, with a finite gradient at zero. In float32 at least, which the losses need."""
    vectors = vectors.astype(jnp.promote_types(vectors.dtype, jnp.float32))
    return vectors * jax.lax.rsqrt(jnp.sum(vectors**2, axis=-1, keepdims=True) + 1e-12)
