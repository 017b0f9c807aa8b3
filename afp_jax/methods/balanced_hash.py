"""Singh, Demuynck and Arora: embeddings and balanced hash codes, learned together."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from afp_jax.audio.mel import MelSpectrogram
from afp_jax.methods.base import Embedding, Metrics, Params
from afp_jax.methods.recipe import base_config
from afp_jax.models.assignment import balanced_assignment, sample_codes
from afp_jax.models.losses import clustering_loss, contrastive_loss
from afp_jax.models.parallel import by_rows, per_example
from afp_jax.models.patch_transformer import PatchTransformer, Quantizer

if TYPE_CHECKING:
    from ml_collections import ConfigDict


@dataclasses.dataclass(frozen=True)
class BalancedHash:
    front_end: MelSpectrogram
    encoder: PatchTransformer
    quantizer: Quantizer

    baseline: ClassVar[float] = 0.2
    same_audio: ClassVar[float] = 0.7
    clip_stride: ClassVar[int] = 2

    @classmethod
    def default_config(cls) -> "ConfigDict":
        config = base_config()
        config.method = "balanced-hash"
        config.model = {
            "front_end": dict(
                rate=8000, window="hann", window_samples=1024, hop_samples=400, bands=256, low_hertz=60.0
            ),
            "encoder": dict(
                patch_frames=2,
                patches=9,
                envelope_bands=32,
                floor_db=-38.0,
                patch_hidden=384,
                width=192,
                layers=1,
                heads=4,
                hidden=384,
                dim=128,
            ),
            "quantizer": dict(hidden=256, bits=16),
        }
        config.loss = dict(
            temperature=0.05,
            code_temperature=0.1,
            clustering_temperature=0.07,
            clustering_weight=0.15,
            cross_entropy=True,
            sampled_codes=4096,
            sinkhorn_epsilon=0.05,
            sinkhorn_iterations=5,
            # The share of the code losses' gradient that reaches the encoder. More gives sturdier codes and
            # worse vectors.
            code_gradient=0.15,
        )
        return config

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "BalancedHash":
        return cls(
            MelSpectrogram(**settings["front_end"]),
            PatchTransformer(**settings["encoder"]),
            Quantizer(**settings["quantizer"]),
        )

    @property
    def rate(self) -> int:
        return self.front_end.rate

    @property
    def hop_samples(self) -> int:
        return self.encoder.patch_frames * self.front_end.hop_samples

    @property
    def segment_samples(self) -> int:
        return self.front_end.samples_for(self.encoder.patches * self.encoder.patch_frames)

    def init(self, key: PRNGKeyArray) -> Params:
        encoder_key, quantizer_key = jax.random.split(key)
        return {
            "encoder": self.encoder.init(encoder_key, self.front_end(jnp.zeros(self.segment_samples)))["params"],
            "quantizer": self.quantizer.init(quantizer_key, jnp.zeros(self.encoder.dim))["params"],
        }

    def embed(self, params: Params, samples: Float[Array, "*batch samples"], stride: int = 1) -> Embedding:
        vectors = jnp.asarray(self.encoder.apply({"params": params["encoder"]}, self.front_end(samples), stride))
        return Embedding(vectors, self._quantize(params, vectors))

    def loss(
        self, params: Params, key: PRNGKeyArray, references: Array, clips: Array, config: "ConfigDict"
    ) -> tuple[Float[Array, ""], Metrics]:
        """Eq. 7."""
        encoder, stride, config = self.encoder.clone(dtype=config.compute_dtype), config.data.stride_hops, config.loss

        def encode(params: Params, pairs: Array) -> Array:
            return jnp.asarray(encoder.apply({"params": params}, self.front_end(pairs), stride))

        encoded = per_example(encode, params["encoder"], jnp.stack([references, clips], axis=1))
        vectors = jnp.moveaxis(encoded, 1, 0).reshape(2, -1, encoder.dim)
        damped = config.code_gradient * vectors + (1 - config.code_gradient) * jax.lax.stop_gradient(vectors)
        relaxed = self._quantize(params, damped)
        parts = {
            "vector_loss": contrastive_loss(vectors[0], vectors[1], config.temperature),
            "code_loss": contrastive_loss(relaxed[0], relaxed[1], config.code_temperature),
        }
        total = parts["vector_loss"] + parts["code_loss"]
        if config.clustering_weight:
            codes = sample_codes(key, self.quantizer.bits, min(config.sampled_codes, 2**self.quantizer.bits))
            similarities = by_rows(relaxed[0] @ codes.T)
            assignment = balanced_assignment(similarities, config.sinkhorn_epsilon, config.sinkhorn_iterations)
            parts["clustering_loss"] = clustering_loss(
                relaxed[0], relaxed[1], codes[assignment], config.clustering_temperature, config.cross_entropy
            )
            total += config.clustering_weight * parts["clustering_loss"]
        return total, parts

    def _quantize(self, params: Params, vectors: Array) -> Array:
        return jnp.asarray(self.quantizer.apply({"params": params["quantizer"]}, vectors))
