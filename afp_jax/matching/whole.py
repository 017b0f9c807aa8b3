"""Evidence that is spread thinly over a whole clip, as in a recording where a crowd is louder than the music."""

import numpy as np
from jaxtyping import Float, Int

from afp_jax.lookup.base import largest
from afp_jax.matching.evidence import uncertainty
from afp_jax.methods.fingerprints import Scale, Vectors
from afp_jax.store.catalogue import Catalogue

# A clip of this many segments that share no audio loses half of its mean, and a longer one loses more.
HALF_CENTRED_SEGMENTS = 8.0
# A stretch is the best of many, so it must stand this many deviations higher than the whole clip to count instead.
STRETCH_HANDICAP = 0.8


def centred(clip: Vectors, scale: Scale) -> Vectors:
    """The clip without part of its mean, which steady noise adds to every vector. The mean length stays about 1.

    The mean of a short clip is mostly the music's, so little of it is taken.
    """
    segments = float(uncertainty(len(clip.hops), scale.segment_hops)) ** -2 - 1
    vectors = clip.vectors - segments / (segments + HALF_CENTRED_SEGMENTS) * clip.vectors.mean(axis=0)
    return clip._replace(vectors=vectors / np.sqrt(np.vdot(vectors, vectors) / len(vectors) + 1e-12))


def standings(
    similarities: Float[np.ndarray, "starts segments"],
    firsts: Int[np.ndarray, " starts"],
    lengths: Int[np.ndarray, " starts"],
    scale: Scale,
) -> tuple[Float[np.ndarray, " starts"], Float[np.ndarray, " starts"]]:
    """How many deviations of chance each start stands above zero: along the whole clip, and along its own stretch.

    The similarities are those of a `centred` clip.
    """
    segments = np.arange(similarities.shape[1])
    within = (segments >= firsts[:, None]) & (segments < (firsts + lengths)[:, None])
    whole = similarities.mean(axis=1) / uncertainty(len(segments), scale.segment_hops)
    stretch = (similarities * within).sum(axis=1) / lengths / uncertainty(lengths, scale.segment_hops)
    return whole / scale.chance, stretch / scale.chance - STRETCH_HANDICAP


def sweep(catalogue: Catalogue, clip: Vectors, count: int) -> tuple[Int[np.ndarray, " count"], np.ndarray]:
    """Lays the clip at every stored row. Returns the `count` starts with the greatest sums, and those sums.

    The rows are taken as one long track, so a sum runs on over a silence or a track's end. A start belongs to the track
    that the clip's middle lies in.
    """
    middle = int(clip.hops[len(clip.hops) // 2])
    delays = (clip.hops[-1] - clip.hops).tolist()
    totals, first_row = np.zeros(len(catalogue) + delays[0], np.float32), 0
    for block in catalogue.blocks():
        for delay, similarities in zip(delays, clip.vectors @ block.T, strict=True):
            totals[first_row + delay : first_row + delay + len(block)] += similarities
        first_row += len(block)
    at_middle = totals[int(clip.hops[-1]) - middle :][: len(catalogue)]
    rows = largest(at_middle, count)
    return catalogue.places_of(rows) - middle, at_middle[rows]
