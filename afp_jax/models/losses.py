"""Losses on unit vectors. Row `i` of the references and row `i` of the clips are a pair."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from afp_jax.models.parallel import by_rows
from afp_jax.precision import full_precision


@full_precision
def contrastive_loss(
    references: Float[Array, "pairs dim"], clips: Float[Array, "pairs dim"], temperature: float
) -> Float[Array, ""]:
    """Eq. 1 and 4 of Singh and others: each of the N unit vectors picks its partner out of the other N - 1.

    >>> vectors = jnp.eye(4)
    >>> print(f"{contrastive_loss(vectors, vectors, temperature=1.0):.3f}")  # log((e + 6) / e)
    1.165
    """
    vectors = jnp.stack([references, clips], axis=1).reshape(-1, clips.shape[1])  # A pair stays on its device.
    logits = jnp.where(jnp.eye(len(vectors), dtype=bool), -jnp.inf, by_rows(vectors @ vectors.T) / temperature)
    return jax.nn.logsumexp(logits, axis=1).mean() - jnp.sum(references * clips, axis=1).mean() / temperature


@full_precision
def symmetric_contrastive_loss(
    references: Float[Array, "pairs dim"], clips: Float[Array, "pairs dim"], temperature: float
) -> Float[Array, ""]:
    """Eq. 3 and 4 of Fujita and Komatsu, as a mean: each clip picks its reference, and each reference its clip."""
    logits = by_rows(references @ clips.T) / temperature
    rivals = (jax.nn.logsumexp(logits, axis=0) + jax.nn.logsumexp(logits, axis=1)) / 2
    return rivals.mean() - jnp.sum(references * clips, axis=1).mean() / temperature


def code_log_probability(
    relaxed: Float[Array, "... bits"], codes: Float[Array, "... bits"], temperature: float
) -> Float[Array, "..."]:
    """The log of Eq. 6's softmax over all 2^bits codes, at `codes` (corners of the cube, of unit length).

    The sum over the cube factors into one term for each bit, so it is exact at any number of bits.
    """
    return jax.nn.log_sigmoid(2 * relaxed * codes / temperature).sum(axis=-1)


@full_precision
def clustering_loss(
    references: Float[Array, "pairs bits"],
    clips: Float[Array, "pairs bits"],
    codes: Float[Array, "pairs bits"],
    temperature: float,
    cross_entropy: bool = True,
    among: Float[Array, "sampled bits"] | None = None,
) -> Float[Array, ""]:
    """Eq. 6 of Singh and others: pull both halves of a pair to the code that the reference was assigned.

    The paper prints the softmax without a logarithm, which is `cross_entropy=False`. The softmax is over all codes, or
    over those `among` which the assignment chose.
    """

    def log_softmax(relaxed: Array) -> Array:
        if among is None:
            return code_log_probability(relaxed, codes, temperature)
        rivals = jax.nn.logsumexp(by_rows(relaxed @ among.T) / temperature, axis=1)
        return jnp.sum(relaxed * codes, axis=1) / temperature - rivals

    log_probability = jnp.stack([log_softmax(references), log_softmax(clips)])
    return -(log_probability if cross_entropy else jnp.exp(log_probability)).sum(axis=0).mean()


@full_precision
def triplet_loss(
    references: Float[Array, "pairs dim"], clips: Float[Array, "pairs dim"], margin: float, reciprocal: bool = False
) -> Float[Array, ""]:
    """Eq. 3 of Wijesena and others: the mean over every triplet of the batch that has a loss.

    A clip is the anchor, its reference the positive, and each other reference a negative. The distance is
    1 - cosine, or with `reciprocal` their Eq. 2, 1 / cosine, which has a pole at 0 and is negative beyond it.
    """

    def distance(cosines: Array) -> Array:
        return 1 / (cosines + 1e-6) if reciprocal else 1 - cosines

    positive = distance(jnp.sum(clips * references, axis=1, keepdims=True))
    negative = distance(by_rows(clips @ references.T))
    losses = jnp.where(jnp.eye(len(clips), dtype=bool), 0, jax.nn.relu(positive - negative + margin))
    return losses.sum() / jnp.maximum(1, (losses > 0).sum())


def reconstruction_loss(logits: Float[Array, "... bins"], frames: Int[Array, "..."]) -> Float[Array, ""]:
    """Eq. 1 of Wijesena and others, as a mean over the frames. The paper's sum is this times their number."""
    return -jnp.sum(jax.nn.one_hot(frames, logits.shape[-1]) * jax.nn.log_softmax(logits), axis=-1).mean()
