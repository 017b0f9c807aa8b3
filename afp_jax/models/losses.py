"""The losses of Singh, Demuynck and Arora. Row `i` of the references and row `i` of the clips are a pair."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def contrastive_loss(
    references: Float[Array, "pairs dim"], clips: Float[Array, "pairs dim"], temperature: float
) -> Float[Array, ""]:
    """Eq. 1 and 4: each of the N unit vectors picks its partner out of the other N - 1.

    >>> vectors = jnp.eye(4)
    >>> print(f"{contrastive_loss(vectors, vectors, temperature=1.0):.3f}")  # log((e + 6) / e)
    1.165
    """
    vectors = jnp.concatenate([references, clips])
    logits = jnp.where(jnp.eye(len(vectors), dtype=bool), -jnp.inf, vectors @ vectors.T / temperature)
    return jax.nn.logsumexp(logits, axis=1).mean() - jnp.sum(references * clips, axis=1).mean() / temperature


def code_log_probability(
    relaxed: Float[Array, "... bits"], codes: Float[Array, "... bits"], temperature: float
) -> Float[Array, "..."]:
    """The log of Eq. 6's softmax over all 2^bits codes, at `codes` (corners of the cube, of unit length).

    The sum over the cube factors into one term for each bit, so it is exact at any number of bits.
    """
    return jax.nn.log_sigmoid(2 * relaxed * codes / temperature).sum(axis=-1)


def clustering_loss(
    references: Float[Array, "pairs bits"],
    clips: Float[Array, "pairs bits"],
    codes: Float[Array, "pairs bits"],
    temperature: float,
    cross_entropy: bool = True,
) -> Float[Array, ""]:
    """Eq. 6: pull both halves of a pair to the code that the reference was assigned.

    The paper prints the softmax without a logarithm, which is `cross_entropy=False`.
    """
    log_probability = code_log_probability(jnp.stack([references, clips]), codes, temperature)
    return -(log_probability if cross_entropy else jnp.exp(log_probability)).sum(axis=0).mean()
