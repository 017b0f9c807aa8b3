"""What a fingerprinting method gives to the engine.

A method is a `VectorMethod` or a `KeyMethod`. If it has weights, it is also `GradientTrained` or `SelfTrained`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from afp_jax.methods.fingerprints import Scale
from afp_jax.methods.ranges import Ranges

if TYPE_CHECKING:
    from ml_collections import ConfigDict

Params = dict[str, Any]
Metrics = dict[str, Array]
# A clip's keys are taken at this many shifts within a hop, so that one framing is close to the track's. A method may
# have `clip_shifts` of its own.
CLIP_SHIFTS = 4


class Embedding(NamedTuple):
    """The fingerprints of a method of vectors. It is a pytree.

    Attributes:
      vectors: A unit vector for each segment.
      relaxed_codes: Real numbers whose signs are the bits of each segment's code, and whose sizes say how firm each bit
        is. The last axis is empty if the method learns no codes.
    """

    vectors: Float[Array, "*batch segments dim"]
    relaxed_codes: Float[Array, "*batch segments bits"]

    @classmethod
    def without_codes(cls, vectors: Float[Array, "*batch segments dim"]) -> "Embedding":
        """Makes the embedding of a method that learns no codes.

        Args:
          vectors: A unit vector for each segment.

        Returns:
          An embedding whose codes have no bits.
        """
        return cls(vectors, vectors[..., :0])

    @property
    def codes(self) -> UInt32[Array, "*batch segments"] | None:
        """Each segment's code as an index stores it, with the first bit lowest, or None if the method has none."""
        values = 1 << np.arange(self.relaxed_codes.shape[-1], dtype=np.uint32)
        return ((self.relaxed_codes > 0) * values).sum(axis=-1, dtype=np.uint32) if len(values) else None


class KeySlots(NamedTuple):
    """The fingerprints of a method of keys, in arrays of a fixed size. It is a pytree.

    Attributes:
      hops: The time of each anchor point, in hops.
      keys: The keys that each anchor makes with later points.
      filled: Which of the `keys` are real. The others are padding.
    """

    hops: Int[Array, "*batch anchors"]
    keys: Int[Array, "*batch anchors fanout"]
    filled: Bool[Array, "*batch anchors fanout"]


class Method(Protocol):
    """A hashable bundle of pure functions, built from the `model` section of its config."""

    @property
    def rate(self) -> int:
        """The sample rate in Hz."""

    @property
    def hop_samples(self) -> int:
        """The step from one fingerprint's time to the next."""

    @property
    def segment_samples(self) -> int:
        """The audio that one fingerprint is made from."""

    @classmethod
    def default_config(cls) -> "ConfigDict":
        """Gives the method's recipe.

        Returns:
          `base_config()` with a section `model`, and whatever else the loss reads.
        """

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Method":
        """Builds the method.

        Args:
          settings: The `model` section of a config, as JSON holds it. A tuple has become a list.

        Returns:
          The method, which holds no weights.
        """

    def init(self, key: PRNGKeyArray) -> Params:
        """Draws random weights. If the config has a section `init`, its settings come as keyword arguments.

        Args:
          key: The source of randomness.

        Returns:
          Nested dicts of arrays, or an empty dict.
        """


@runtime_checkable
class HasRanges(Protocol):
    """A method that knows which values its settings may take."""

    @classmethod
    def ranges(cls, config: "ConfigDict") -> Ranges:
        """The range of each setting of its own. A range may depend on the other settings."""


@runtime_checkable
class VectorMethod(Method, Protocol):
    """A method that makes a unit vector for each segment.

    It may also have these:

    - `embed_query`, which is called as `embed` is, for clips. `embed` is then for tracks alone.
    - `baseline`, the cosine that unrelated audio stays under. By default it is measured in each index.
    - `same_audio`, the mean cosine from which two passages are copies. The default suits the baseline.
    - `trusted`, a higher cosine that the confidence asks of the same audio, if other sounds can reach `same_audio`.
    - `clip_stride`, the hops between the segments of a long clip. The default is 1, and more is quicker.
    - `prefix_dim`, the number of first elements that were trained to stand for the whole vector in a quick scan.
    - `is_wide`, which says that the vectors are long and evenly spread, so that an index may round them coarsely.
    """

    def embed(self, params: Params, samples: Float[Array, "*batch samples"], stride: int = 1) -> Embedding:
        """Fingerprints each whole segment. A fingerprint must depend on its own segment alone, and not on its gain.

        Args:
          params: The weights.
          samples: Mono sounds at `rate`.
          stride: Segment `i` starts at sample `i * stride * hop_samples`.

        Returns:
          The vectors, and their relaxed codes if the method has any.
        """


def embed_query(
    method: VectorMethod, params: Params, samples: Float[Array, "*batch samples"], stride: int
) -> Embedding:
    """Fingerprints a clip, by the method's own path for clips if it has one. `embed_clip` is its older name."""
    return getattr(method, "embed_query", getattr(method, "embed_clip", method.embed))(params, samples, stride)


def scale_of(method: VectorMethod) -> Scale:
    """Says how to read a method's cosines."""
    segment_hops = max(1, round(method.segment_samples / method.hop_samples))
    baseline = getattr(method, "baseline", 0.2)  # A measured one is no lower than this.
    same_audio = getattr(method, "same_audio", baseline + 0.625 * (1 - baseline))
    clip_stride, trusted = getattr(method, "clip_stride", 1), getattr(method, "trusted", 0.0)
    return Scale(baseline, same_audio, segment_hops, clip_stride, hasattr(method, "baseline"), trusted)


@runtime_checkable
class KeyMethod(Method, Protocol):
    """A method that makes integer keys, which match only if they are equal."""

    @property
    def bits(self) -> int:
        """The size of a key, up to 31."""

    @property
    def window_samples(self) -> int:
        """The length of one frame. Frames are a hop apart."""

    def tables(self, params: Params) -> Params:
        """Works out what `keys` needs, once.

        Args:
          params: The weights.

        Returns:
          Nested dicts of arrays. They may be the weights themselves.
        """

    def keys(
        self, tables: Params, samples: Float[Array, " samples"], audible: Bool[Array, " frames"], is_clip: bool
    ) -> KeySlots:
        """Makes the keys of one sound.

        Args:
          tables: What `tables` gave.
          samples: A mono sound at `rate`.
          audible: The frames that may hold points.
          is_clip: Whether the sound is a clip. It may get more keys than a track, since none of them is stored.

        Returns:
          The keys, with their times.
        """


def batched_keys(method: KeyMethod, params: Params, samples: Float[Array, "*batch samples"], is_clip: bool) -> KeySlots:
    """Makes the keys of whole sounds, every frame of which counts as audible."""
    audible = jnp.ones((samples.shape[-1] - method.window_samples) // method.hop_samples + 1, bool)
    tables = method.tables(params)

    def keys(samples: Array) -> KeySlots:
        return jax.vmap(keys)(samples) if samples.ndim > 1 else method.keys(tables, samples, audible, is_clip)

    return keys(jnp.asarray(samples))


@runtime_checkable
class GradientTrained(Protocol):
    """A method whose weights are trained by an optimiser."""

    def loss(
        self, params: Params, key: PRNGKeyArray, references: Array, clips: Array, config: "ConfigDict"
    ) -> tuple[Float[Array, ""], Metrics]:
        """Scores a batch of pairs. Work on single pairs should go through `afp_jax.models.per_example`.

        Args:
          params: The weights.
          key: The step's source of randomness.
          references: Clean crops. Each holds `config.data.segments` segments, `config.data.stride_hops` hops apart.
          clips: Their degraded copies.
          config: The run's config.

        Returns:
          The loss, and scalars to log beside it.
        """


@runtime_checkable
class SelfTrained(Protocol):
    """A method that trains its weights without an optimiser, as K-SVD does."""

    def update(self, params: Params, references: Array) -> tuple[Params, Metrics]:
        """Takes one step, by a rule of the method's own.

        Args:
          params: The weights.
          references: A batch of clean crops.

        Returns:
          The new weights, and scalars to log. One of them is named `loss`.
        """


def is_trained(method: object) -> bool:
    """Tells whether a method, or its class, gets its weights from a run."""
    return isinstance(method, GradientTrained | SelfTrained)
