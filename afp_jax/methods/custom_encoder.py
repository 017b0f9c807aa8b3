"""The default method around an encoder of the user's. Its front end, quantizer, losses and recipe stay."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from afp_jax.audio.mel import MelSpectrogram
from afp_jax.errors import ModelError, OptionError
from afp_jax.methods.balanced_hash import BalancedHash, shared_ranges
from afp_jax.methods.base import Method
from afp_jax.methods.ranges import COUNT, FINITE, Ranges, each
from afp_jax.models.patch_transformer import Quantizer
from afp_jax.models.patches import sliding_segments
from afp_jax.models.vectors import l2_normalize, standardize

if TYPE_CHECKING:
    from ml_collections import ConfigDict


def from_encoder(encoder: nn.Module) -> type[Method]:
    """Makes the default method with another encoder.

    Args:
      encoder: A Flax module that maps `[segments, frames, bands]` to `[segments, dim]`. Each segment comes as a
        standardised log-mel spectrogram, and its vector is then scaled to unit length. Fields that hold numbers, text
        or tuples of them become the settings in `config.model.encoder`.

    Returns:
      A class for `afp_jax.register_method` or for an entry point.

    Raises:
      ValueError: The encoder is not an instance of a Flax module.
    """
    if not isinstance(encoder, nn.Module):
        raise OptionError(f"from_encoder needs an instance of a flax.linen.Module, and was given {encoder!r}")
    return type(type(encoder).__name__, (CustomEncoder,), {"network": encoder})


class SegmentEncoder(nn.Module):
    """Runs a `network` on each segment of a spectrogram. It is called as `PatchTransformer` is."""

    network: nn.Module
    patch_frames: int
    patches: int
    floor_db: float
    dim: int
    dtype: DTypeLike = jnp.float32

    def __call__(self, mel: Float[Array, "... frames bands"], stride: int = 1) -> Float[Array, "... segments dim"]:
        segments = sliding_segments(mel, self.patches * self.patch_frames, stride * self.patch_frames)
        floor = segments.mean(axis=(-2, -1), keepdims=True) * 10 ** (self.floor_db / 10) + 1e-12
        features = standardize(jnp.log(segments + floor), axis=(-2, -1)).astype(self.dtype)
        vectors = self.network(features.reshape(-1, *features.shape[-2:]))
        return l2_normalize(vectors.reshape(*features.shape[:-2], self.dim))


class CustomEncoder(BalancedHash):
    """Tracks and clips both go through the `network` of a subclass."""

    network: ClassVar[nn.Module]

    @classmethod
    def default_config(cls) -> "ConfigDict":
        config, fields = super().default_config(), dataclasses.fields(cls.network)
        own = {field.name: getattr(cls.network, field.name) for field in fields if field.name not in ("name", "parent")}
        config.model = dict(
            front_end=config.model.front_end,
            segment={name: config.model.encoder[name] for name in ("patch_frames", "patches", "floor_db")},
            encoder={name: value for name, value in own.items() if _is_setting(value)},
            quantizer=config.model.quantizer,
        )
        return config

    @classmethod
    def ranges(cls, config: "ConfigDict") -> Ranges:
        segment = each("model.segment.", "patch_frames patches", COUNT) | {"model.segment.floor_db": FINITE}
        return shared_ranges(config) | segment

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "CustomEncoder":
        front_end, segment, own = MelSpectrogram(**settings["front_end"]), settings["segment"], settings["encoder"]
        fields: dict[str, Any] = {name: tuple(one) if isinstance(one, list) else one for name, one in own.items()}
        network = cls.network.clone(**fields)
        features = jnp.zeros((3, segment["patches"] * segment["patch_frames"], front_end.bands))
        vectors, variables = jax.eval_shape(network.init_with_output, jax.random.key(0), features)
        if getattr(vectors, "shape", ())[:-1] != features.shape[:1]:
            found = jax.tree.map(jnp.shape, vectors)
            raise ModelError(
                f"the encoder {cls.__name__}: must map shape {features.shape} to (3, dim), and gave {found}"
            )
        if others := sorted(variables.keys() - {"params"}):
            raise ModelError(
                f"the encoder {cls.__name__}: keeps {' and '.join(others)}, but a vector must depend on the weights "
                "and its own segment alone; use LayerNorm in place of BatchNorm"
            )
        encoder = SegmentEncoder(network, **segment, dim=vectors.shape[-1])
        return cls(front_end, encoder, Quantizer(**settings["quantizer"]))  # type: ignore[arg-type]


def _is_setting(value: object) -> bool:
    """Whether JSON can hold a value, and a flag can set it."""
    elements = value if isinstance(value, tuple) else [value]
    return bool(elements) and all(isinstance(element, int | float | str) for element in elements)
