"""Panyapanuwat and others: a small network maps each 20-bit landmark to a 16-bit key."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from afp_jax.methods.base import KeySlots, Metrics, Params
from afp_jax.methods.landmarks import FIELD_BITS, Landmarks, landmark_fields, setting_ranges
from afp_jax.methods.ranges import COUNT, NOT_NEGATIVE, Ranges, between, each, one_of
from afp_jax.methods.recipe import CLEAN
from afp_jax.models.hashing_network import HashingNetwork, hashing_terms, update_codes
from afp_jax.models.parallel import per_example

if TYPE_CHECKING:
    from ml_collections import ConfigDict


@dataclasses.dataclass(frozen=True)
class Ush:
    """Makes a key of each landmark, with a small network.

    Attributes:
      landmarks: Makes the landmarks.
      network: Makes a landmark's address.
      keeps_landmarks: Whether an index stores the landmark, as in the paper, so that a search can take the nearest one
        at an address (Eq. 18). Otherwise it stores the address alone, in fewer bytes.
      inputs: What the network sees. "bits" are the landmark's 20 bits, "weighted" scales each by its place in its
        field, and "fields" are the three fields as numbers.
    """

    landmarks: Landmarks
    network: HashingNetwork
    keeps_landmarks: bool = False
    inputs: str = "bits"

    @classmethod
    def default_config(cls) -> "ConfigDict":
        config = Landmarks.default_config()
        config.update(method="ush", steps=1000, batch_size=8, checkpoint_every=500)
        config.model = dict(landmarks=config.model.to_dict(), hidden=(19, 18), bits=16, keeps_landmarks=False)
        config.model.inputs = "bits"
        # The lambdas of Eq. 15, in its order.
        config.loss = dict(weight_decay=1e-5, quantization=0.05, independence=0.05, balance=0.05, code_sweeps=2)
        config.calibration.update(clips=2000)
        config.optimizer.update(name="adamw", learning_rate=2e-2, weight_decay=0.0)
        config.data.update(crop_seconds=5.4, segments=2, stride_hops=64)
        config.distortions.update(CLEAN, semitones=5)
        return config

    @classmethod
    def ranges(cls, config: "ConfigDict") -> Ranges:
        return {
            **setting_ranges("model.landmarks."),
            "model.hidden": COUNT,
            "model.bits": between(1, 31),
            "model.inputs": one_of("bits", "weighted", "fields"),
            **each("loss.", "weight_decay quantization independence balance code_sweeps", NOT_NEGATIVE),
        }

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Ush":
        landmarks = Landmarks.from_settings(settings["landmarks"])
        inputs = settings.get("inputs", "bits")
        size = len(FIELD_BITS[landmarks.bits]) if inputs == "fields" else landmarks.bits
        network = HashingNetwork(size, tuple(settings["hidden"]), settings["bits"])
        return cls(landmarks, network, settings.get("keeps_landmarks", False), inputs)

    @property
    def rate(self) -> int:
        return self.landmarks.rate

    @property
    def window_samples(self) -> int:
        return self.landmarks.window_samples

    @property
    def hop_samples(self) -> int:
        return self.landmarks.hop_samples

    @property
    def segment_samples(self) -> int:
        return self.landmarks.segment_samples

    @property
    def bits(self) -> int:
        return self.landmarks.bits if self.keeps_landmarks else self.network.bits

    @property
    def clip_shifts(self) -> int:
        return self.landmarks.clip_shifts

    def init(self, key: PRNGKeyArray) -> Params:
        return dict(self.network.init(key, jnp.zeros(self.network.inputs))["params"])

    def tables(self, params: Params) -> Params:
        """The address of every landmark that there can be (Eq. 17), and its fields if Eq. 18 needs them."""

        def key(landmark: Array) -> Array:
            relaxed = self.network.bind({"params": params}).encode(self._inputs(landmark))
            return jnp.sum((relaxed > 0) << jnp.arange(self.network.bits))

        landmarks = jnp.arange(2**self.landmarks.bits)
        at_once = 4096  # The activations of so many landmarks fit a CPU's cache.
        addresses = jax.lax.map(key, landmarks, batch_size=at_once)
        if self.keeps_landmarks:
            return {"addresses": addresses, "fields": landmark_fields(landmarks, self.landmarks.bits)}
        return {"keys": addresses}

    def keys(
        self, tables: Params, samples: Float[Array, " samples"], audible: Bool[Array, " frames"], is_clip: bool
    ) -> KeySlots:
        slots = self.landmarks.keys({}, samples, audible, is_clip)
        return slots if self.keeps_landmarks else slots._replace(keys=jnp.take(tables["keys"], slots.keys, mode="clip"))

    def loss(
        self, params: Params, key: PRNGKeyArray, references: Array, clips: Array, config: "ConfigDict"
    ) -> tuple[Float[Array, ""], Metrics]:
        """Computes the `objective` of the landmarks of some crops."""
        frames = (references.shape[-1] - self.window_samples) // self.hop_samples + 1
        landmarks = functools.partial(self.landmarks.keys, audible=jnp.ones(frames, bool), is_clip=False)
        slots = per_example(jax.vmap(landmarks, in_axes=(None, 0)), {}, references)
        return self.objective(params, slots.keys.ravel(), slots.filled.ravel(), config.loss)

    def objective(
        self, params: Params, landmarks: Int[Array, " slots"], filled: Bool[Array, " slots"], config: "ConfigDict"
    ) -> tuple[Float[Array, ""], Metrics]:
        """Computes Eq. 15 at the best codes for these weights. A gradient step on it is the other half of a turn."""
        inputs, shares = self._inputs(landmarks), filled / jnp.maximum(1, filled.sum())
        relaxed = self.network.bind({"params": params}).encode(inputs)
        decoder, targets = params["decoder"]["kernel"], inputs - params["decoder"]["bias"]
        codes = update_codes(
            *jax.lax.stop_gradient((targets, relaxed, decoder)), config.quantization, config.code_sweeps
        )
        terms = hashing_terms(targets, relaxed, codes, decoder, shares)
        terms["weight_decay"] = jnp.array([jnp.sum(layer["kernel"] ** 2) for layer in params.values()]).sum() / 2
        total = jnp.array([config.get(name, 1.0) * term for name, term in terms.items()]).sum()
        return total, {f"{name}_loss": term for name, term in terms.items()}

    def _inputs(self, landmarks: Int[Array, "..."]) -> Float[Array, "... inputs"]:
        """Every input lies between 0 and 1."""
        sizes = FIELD_BITS[self.landmarks.bits]
        if self.inputs == "fields":
            return landmark_fields(landmarks, self.landmarks.bits) / 2.0 ** np.array(sizes)
        bits = (landmarks[..., None] >> jnp.arange(self.landmarks.bits) & 1).astype(jnp.float32)
        places = np.concatenate([2.0 ** np.arange(1 - size, 1) for size in reversed(sizes)])
        return bits if self.inputs == "bits" else 0.5 + (bits - 0.5) * places
