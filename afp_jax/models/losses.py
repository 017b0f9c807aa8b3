"""Losses on unit vectors. Row `i` of the references and row `i` of the clips are a pair."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from afp_jax.machine.precision import full_precision
from afp_jax.models.parallel import by_rows


@full_precision
def contrastive_loss(
    references: Float[Array, "pairs dim"], clips: Float[Array, "pairs dim"], temperature: float
) -> Float[Array, ""]:
    """Asks each vector to pick its partner out of all the others (Eq. 1 and 4 of Singh and others).

    Args:
      references: The unit vectors of clean sounds.
      clips: The unit vectors of their degraded copies, in the same order.
      temperature: Divides the cosines. A smaller one gives more weight to the nearest negatives.

    Returns:
      The mean cross-entropy over the references and the clips.

    Examples:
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
    """Asks each clip to pick its reference, and each reference its clip (Eq. 3 and 4 of Fujita and Komatsu).

    Args:
      references: The unit vectors of clean sounds.
      clips: The unit vectors of their degraded copies, in the same order.
      temperature: Divides the cosines.

    Returns:
      The mean cross-entropy of both directions. The paper's sum is this times the number of pairs.
    """
    logits = by_rows(references @ clips.T) / temperature
    negatives = (jax.nn.logsumexp(logits, axis=0) + jax.nn.logsumexp(logits, axis=1)) / 2
    return negatives.mean() - jnp.sum(references * clips, axis=1).mean() / temperature


@full_precision
def redundancy_loss(vectors: Float[Array, "rows dim"]) -> Float[Array, ""]:
    """Asks unit vectors to spread evenly over all their dimensions.

    It is `dim` times the mean squared cosine of two rows. That is the variance of a chance match, over the least that
    `dim` dimensions allow. A faint clip is found when its small cosines stand out from that.

    Args:
      vectors: Unit vectors, many more than they have dimensions.

    Returns:
      A number from 1, for an even spread, to `dim`.

    Examples:
      >>> float(redundancy_loss(jnp.eye(4))), float(redundancy_loss(jnp.eye(4)[jnp.array([0, 0, 1, 1])]))
      (1.0, 2.0)
    """
    rows, dim = vectors.shape
    return dim * jnp.sum((vectors.T @ vectors / rows) ** 2)


def code_log_probability(
    relaxed: Float[Array, "... bits"], codes: Float[Array, "... bits"], temperature: float
) -> Float[Array, "..."]:
    """Gives the logarithm of Eq. 6's softmax over all codes, at `codes`, which are corners of unit length.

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
    """Pulls both halves of each pair to the code that its reference was assigned (Eq. 6 of Singh and others).

    Args:
      references: The relaxed codes of clean sounds, of unit length.
      clips: The relaxed codes of their degraded copies.
      codes: The code that each pair is assigned, as a corner of unit length.
      temperature: Divides the cosines.
      cross_entropy: Whether to take the logarithm of the softmax. The paper prints it without one.
      among: The codes over which the softmax runs. By default it runs over all codes.

    Returns:
      The sum of a pair's two terms, as a mean over the pairs.
    """

    def log_softmax(relaxed: Array) -> Array:
        if among is None:
            return code_log_probability(relaxed, codes, temperature)
        negatives = jax.nn.logsumexp(by_rows(relaxed @ among.T) / temperature, axis=1)
        return jnp.sum(relaxed * codes, axis=1) / temperature - negatives

    log_probability = jnp.stack([log_softmax(references), log_softmax(clips)])
    return -(log_probability if cross_entropy else jnp.exp(log_probability)).sum(axis=0).mean()


@full_precision
def triplet_loss(
    references: Float[Array, "pairs dim"],
    clips: Float[Array, "pairs dim"],
    margin: float,
    reciprocal: bool = False,
    semi_hard: bool = False,
) -> Float[Array, ""]:
    """Asks each clip to be nearer to its own reference than to any other (Eq. 3 of Wijesena and others).

    Args:
      references: The unit vectors of clean sounds. Each is the positive of its own clip, and a negative of the others.
      clips: The unit vectors of their distorted copies, which are the anchors.
      margin: How much nearer the positive must be.
      reciprocal: Whether the distance is 1 / cosine, as in their Eq. 2, and not 1 - cosine. The reciprocal has a pole
        at 0, and is negative beyond it.
      semi_hard: Whether to leave out the triplets whose negative is nearer than their positive, as Schroff and others
        do. Those can be two moments of one loop, which no model can tell apart.

    Returns:
      The mean over every triplet of the batch that has a loss, or 0 if none has.
    """

    def distance(cosines: Array) -> Array:
        return 1 / (cosines + 1e-6) if reciprocal else 1 - cosines

    positive = distance(jnp.sum(clips * references, axis=1, keepdims=True))
    negative = distance(by_rows(clips @ references.T))
    is_left_out = jnp.eye(len(clips), dtype=bool) | semi_hard & (negative <= positive)
    losses = jnp.where(is_left_out, 0, jax.nn.relu(positive - negative + margin))
    return losses.sum() / jnp.maximum(1, (losses > 0).sum())


def reconstruction_loss(logits: Float[Array, "... bins"], frames: Int[Array, "..."]) -> Float[Array, ""]:
    """Scores how well a decoder predicts the strongest bin of each frame (Eq. 1 of Wijesena and others).

    Args:
      logits: The decoder's logits for each frame.
      frames: The number of each frame's true bin.

    Returns:
      The mean cross-entropy of a frame. The paper's sum is this times the number of frames in a segment.
    """
    return -jnp.sum(jax.nn.one_hot(frames, logits.shape[-1]) * jax.nn.log_softmax(logits), axis=-1).mean()
