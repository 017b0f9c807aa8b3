"""Operations on vectors that every encoder needs."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def l2_normalize(vectors: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Scales vectors to unit length, with a finite gradient at zero.

    Args:
      vectors: The vectors, along the last axis.

    Returns:
      The unit vectors, in float32 at least, which the losses need.
    """
    vectors = vectors.astype(jnp.promote_types(vectors.dtype, jnp.float32))
    return vectors * jax.lax.rsqrt(jnp.sum(vectors**2, axis=-1, keepdims=True) + 1e-12)


def join_runs(vectors: Float[Array, "... segments dim"], size: int) -> Float[Array, "... runs joined"]:
    """Each `size` unit vectors in a row as one unit vector. The cosine of two runs is the mean of their segments'.

    >>> join_runs(jnp.eye(3), 2).shape
    (2, 6)
    """
    runs = vectors.shape[-2] - size + 1
    return jnp.concatenate([vectors[..., i : i + runs, :] for i in range(size)], axis=-1) / size**0.5


def standardize(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """`jax.nn.standardize`, which in JAX 0.7 can round the variance of silence below zero and give NaN."""
    mean = values.mean(axis, keepdims=True)
    variance = jnp.square(values).mean(axis, keepdims=True) - jnp.square(mean)
    return jax.nn.standardize(values, axis, mean, variance.clip(0))
