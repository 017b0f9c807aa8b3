"""What a fingerprinting method gives to the engine."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from jaxtyping import Array, Float, PRNGKeyArray

if TYPE_CHECKING:
    from ml_collections import ConfigDict

Params = dict[str, Any]


class Embedding(NamedTuple):
    """A unit vector for each segment, and its relaxed code: signs are the bits, sizes say how sure each is."""

    vectors: Float[Array, "*batch segments dim"]
    relaxed_codes: Float[Array, "*batch segments bits"]


class Method(Protocol):
    """A hashable bundle of pure functions, built from the `model` section of its config."""

    @property
    def rate(self) -> int: ...

    @property
    def hop_samples(self) -> int: ...

    @property
    def segment_samples(self) -> int: ...

    @classmethod
    def default_config(cls) -> "ConfigDict":
        """The recipe of the shipped weights."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Method": ...

    def init(self, key: PRNGKeyArray) -> Params: ...

    def embed(self, params: Params, samples: Float[Array, "*batch samples"], stride: int = 1) -> Embedding:
        """Segment `i` starts at sample `i * stride * hop_samples`."""

    def loss(
        self, params: Params, key: PRNGKeyArray, references: Array, clips: Array, stride: int, config: "ConfigDict"
    ) -> tuple[Float[Array, ""], dict[str, Array]]:
        """The loss of a batch of pairs and its parts, under the `loss` section of the config."""
