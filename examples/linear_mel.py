"""A whole method in one file: it learns a linear map of a second of log-mel frames.

afp train --method_file=examples/linear_mel.py --config=linear-mel --music=MUSIC --workdir=runs/linear
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

import afp_jax
from afp_jax import audio, methods, models

Params = dict[str, jax.Array]


@dataclasses.dataclass(frozen=True)  # It must be hashable, since JAX compiles once for each.
class LinearMel:
    dim: int

    rate, segment_samples, hop_samples = 8000, 8000, 800
    front_end = audio.MelSpectrogram(rate, window_samples=1024, hop_samples=800, bands=64, low_hertz=100.0)

    @classmethod
    def default_config(cls) -> ConfigDict:
        config = methods.base_config()
        config.update(model=dict(dim=64), loss=dict(temperature=0.05))
        return config

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**settings)

    def init(self, key: jax.Array) -> Params:
        features = self.front_end(jnp.zeros(self.segment_samples)).size
        return {"projection": jax.random.normal(key, (features, self.dim)) / features**0.5}

    def embed(self, params: Params, samples: jax.Array, stride: int = 1) -> methods.Embedding:
        mel = self.front_end(audio.frames(samples, self.segment_samples, stride * self.hop_samples))
        log_mel = jnp.log(mel + 1e-4 * mel.mean(axis=(-2, -1), keepdims=True) + 1e-12)
        changes = (log_mel - log_mel.mean(axis=-2, keepdims=True)).reshape(*mel.shape[:-2], -1)
        return methods.Embedding.without_codes(models.l2_normalize(changes @ params["projection"]))

    def loss(
        self, params: Params, key: jax.Array, references: jax.Array, clips: jax.Array, config: ConfigDict
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        def embed(params: Params, pairs: jax.Array) -> jax.Array:
            return self.embed(params, pairs, config.data.stride_hops).vectors

        vectors = models.per_example(embed, params, jnp.stack([references, clips], axis=1))
        clean, degraded = jnp.moveaxis(vectors, 1, 0).reshape(2, -1, self.dim)
        return models.contrastive_loss(clean, degraded, config.loss.temperature), {}


afp_jax.register_method("linear-mel", LinearMel)
