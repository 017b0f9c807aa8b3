"""Singh, Demuynck and Arora: embeddings and balanced hash codes, learned together."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from afp_jax.audio.mel import MelSpectrogram
from afp_jax.methods.base import Embedding, Metrics, Params
from afp_jax.methods.ranges import COUNT, FINITE, NOT_NEGATIVE, POSITIVE, SHARE, Ranges, between, divisor_of, each
from afp_jax.methods.recipe import REAL_SOUND, base_config, mel_ranges
from afp_jax.models.assignment import balanced_assignment, sample_codes
from afp_jax.models.band_encoder import BandEncoder
from afp_jax.models.losses import clustering_loss, contrastive_loss, redundancy_loss
from afp_jax.models.parallel import by_rows, per_example
from afp_jax.models.patch_transformer import PatchTransformer, Quantizer
from afp_jax.models.vectors import join_runs, l2_normalize

if TYPE_CHECKING:
    from ml_collections import ConfigDict


def shared_ranges(config: "ConfigDict") -> Ranges:
    """The values that the settings of the front end, the quantizer and the loss may take, whatever the encoder."""
    has_prefix = config.model.get("prefix_dim", 0) > 0
    return {
        **mel_ranges(config.model.front_end),
        "model.front_end.knee_hertz": POSITIVE,
        "model.quantizer.hidden": COUNT,
        "model.quantizer.bits": between(2, 28).because("the table has a bucket for every code"),
        "model.spare_bits": NOT_NEGATIVE,
        "model.prefix_dim": NOT_NEGATIVE,
        **each("loss.", "temperature code_temperature clustering_temperature sinkhorn_epsilon", POSITIVE),
        **each("loss.", "joined_segments sampled_codes sinkhorn_iterations", COUNT),
        "loss.prefix_weight": POSITIVE.because("a lookup trusts model.prefix_dim") if has_prefix else NOT_NEGATIVE,
        **each("loss.", "clustering_weight redundancy_weight", NOT_NEGATIVE),
        "loss.code_gradient": SHARE,
    }


@dataclasses.dataclass(frozen=True)
class BalancedHash:
    """Learns a vector and a balanced hash code for each segment. With the last three defaults, it is the paper's.

    Attributes:
      front_end: Makes the spectrogram.
      encoder: Makes a vector for each segment of the spectrogram.
      quantizer: Makes a relaxed code for each vector, with the spare bits at its end.
      shallow_tracks: Whether a track skips the encoder's layers. Only a clip has noise to remove.
      spare_bits: The bits that are trained beyond those that an index stores, so that a code can grow longer.
      prefix_dim: The first dimensions that get a loss of their own, so that a lookup can compare them alone.
    """

    front_end: MelSpectrogram
    encoder: BandEncoder | PatchTransformer
    quantizer: Quantizer
    shallow_tracks: bool = False
    spare_bits: int = 0
    prefix_dim: int = 0

    baseline: ClassVar[float] = 0.2
    same_audio: ClassVar[float] = 0.7
    clip_stride: ClassVar[int] = 2

    @classmethod
    def default_config(cls) -> "ConfigDict":
        config = base_config()
        config.method = "balanced-hash"
        config.update(steps=2000, batch_size=64)
        config.optimizer.update(learning_rate=4e-3, weight_decay=0.05, warmup_share=0.024, decay_share=0.9)
        config.data.update(segments=7, stride_hops=4)
        config.distortions.update(REAL_SOUND, min_snr_db=-13.0)
        config.model = {
            "front_end": dict(
                rate=16_000,
                window="hann",
                window_samples=2048,
                hop_samples=800,
                bands=384,
                low_hertz=100.0,
                knee_hertz=2000.0,
            ),
            "encoder": dict(
                patch_frames=2,
                patches=4,
                strip_bands=16,  # With 0, the encoder is the paper's transformer, over whole spectra.
                envelope_bands=24,
                floor_db=-38.0,
                width=24,
                layers=1,
                hidden=96,
                dim=256,
                patch_hidden=0,  # Only the transformer reads this and `heads`.
                heads=4,
            ),
            "quantizer": dict(hidden=128, bits=16),
            "shallow_tracks": True,
            "spare_bits": 8,
            "prefix_dim": 32,
        }
        config.loss = dict(
            temperature=0.09,
            # This many segments in a row are compared as one, as a search does with a short clip.
            joined_segments=1,
            redundancy_weight=0.7,
            prefix_weight=0.15,
            code_temperature=0.15,
            clustering_temperature=0.07,
            clustering_weight=0.1,
            cross_entropy=True,
            sampled_codes=4096,
            sampled_softmax=False,  # Whether Eq. 6's softmax is over the sampled codes alone, and not over all.
            balanced=True,  # Without Sinkhorn's assignment, a pair takes the code that suits it best (Eq. 2).
            sinkhorn_epsilon=0.05,
            sinkhorn_iterations=5,
            # The share of the code losses' gradient that reaches the encoder. More gives sturdier codes. A vector of
            # 128 elements is the worse for it.
            code_gradient=1.0,
        )
        return config

    @classmethod
    def ranges(cls, config: "ConfigDict") -> Ranges:
        encoder = config.model.encoder
        has_attention = encoder.layers and not encoder.strip_bands
        return {
            **shared_ranges(config),
            **each("model.encoder.", "patch_frames patches width hidden dim", COUNT),
            **each("model.encoder.", "strip_bands patch_hidden layers", NOT_NEGATIVE),
            "model.encoder.envelope_bands": between(0, config.model.front_end.bands).because("the mel bands"),
            "model.encoder.floor_db": FINITE,
            "model.encoder.heads": divisor_of(encoder.width, "the width") if has_attention else COUNT,
        }

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "BalancedHash":
        spare_bits = settings.get("spare_bits", 0)
        return cls(
            MelSpectrogram(**settings["front_end"]),
            _encoder(**settings["encoder"]),
            Quantizer(settings["quantizer"]["hidden"], settings["quantizer"]["bits"] + spare_bits),
            settings.get("shallow_tracks", False),
            spare_bits,
            settings.get("prefix_dim", 0),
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

    @property
    def is_wide(self) -> bool:
        return isinstance(self.encoder, BandEncoder) and self.encoder.dim >= 256 and self.encoder.dim % 16 == 0

    @property
    def trusted(self) -> float:
        """To the band encoder, two syllables of one voice or two notes of one instrument can be much alike."""
        return 0.85 if isinstance(self.encoder, BandEncoder) else 0.0

    def init(self, key: PRNGKeyArray) -> Params:
        encoder_key, quantizer_key = jax.random.split(key)
        return {
            "encoder": self.encoder.init(encoder_key, self.front_end(jnp.zeros(self.segment_samples)))["params"],
            "quantizer": self.quantizer.init(quantizer_key, jnp.zeros(self.encoder.dim))["params"],
        }

    def embed(self, params: Params, samples: Float[Array, "*batch samples"], stride: int = 1) -> Embedding:
        """Fingerprints a track."""
        vectors = self._encode(params["encoder"], samples, stride, is_clip=False)
        return Embedding(vectors, self._stored_bits(self._quantize(params, vectors)))

    def embed_query(self, params: Params, samples: Float[Array, "*batch samples"], stride: int = 1) -> Embedding:
        """Fingerprints a clip, with the whole encoder."""
        vectors = self._encode(params["encoder"], samples, stride, is_clip=True)
        return Embedding(vectors, self._stored_bits(self._quantize(params, vectors)))

    def loss(
        self, params: Params, key: PRNGKeyArray, references: Array, clips: Array, config: "ConfigDict"
    ) -> tuple[Float[Array, ""], Metrics]:
        """Computes Eq. 7, with terms for the prefix, the redundancy and the longer code where the config has them."""
        method = dataclasses.replace(self, encoder=self.encoder.clone(dtype=config.compute_dtype))
        stride, config = config.data.stride_hops, config.loss

        def encode(params: Params, references: Array, clips: Array) -> tuple[Array, Array]:
            return method._encode(params, references, stride, False), method._encode(params, clips, stride, True)

        def contrast(vectors: Float[Array, "2 crops segments dim"]) -> Float[Array, ""]:
            runs = join_runs(vectors, min(config.joined_segments, vectors.shape[-2]))
            return contrastive_loss(*runs.reshape(2, -1, runs.shape[-1]), config.temperature)  # type: ignore[call-arg]

        vectors = jnp.stack(per_example(encode, params["encoder"], references, clips))
        parts = {"vector_loss": contrast(vectors)}
        if self.prefix_dim:
            parts["prefix_loss"] = contrast(l2_normalize(vectors[..., : self.prefix_dim]))
        if config.redundancy_weight:
            parts["redundancy_loss"] = redundancy_loss(vectors[0].reshape(-1, self.encoder.dim))
        damped = config.code_gradient * vectors + (1 - config.code_gradient) * jax.lax.stop_gradient(vectors)
        parts |= self.code_losses(key, self._quantize(params, damped.reshape(2, -1, self.encoder.dim)), config)
        weights = {f"{name}_loss": config[f"{name}_weight"] for name in ("prefix", "redundancy", "clustering")}
        return jnp.asarray(sum(weights.get(name, 1) * part for name, part in parts.items())), parts

    def code_losses(self, key: PRNGKeyArray, whole: Float[Array, "2 pairs bits"], config: "ConfigDict") -> Metrics:
        """Computes Eq. 4 and 6 on the stored bits. With spare bits, half of Eq. 4 is on the whole code."""
        references, clips = self._stored_bits(whole)
        parts = {"code_loss": contrastive_loss(references, clips, config.code_temperature)}
        if self.spare_bits:
            parts["code_loss"] = (
                parts["code_loss"] + contrastive_loss(whole[0], whole[1], config.code_temperature)
            ) / 2
        if config.clustering_weight:
            bits = references.shape[-1]
            codes = sample_codes(key, bits, min(config.sampled_codes, 2**bits))
            similarities = by_rows(references @ codes.T)
            if config.balanced:
                assignment = balanced_assignment(similarities, config.sinkhorn_epsilon, config.sinkhorn_iterations)
            else:
                both = jnp.stack([similarities, by_rows(clips @ codes.T)])
                assignment = jax.nn.softmax(both / config.clustering_temperature).sum(axis=0).argmax(axis=1)
            among = codes if config.sampled_softmax else None
            parts["clustering_loss"] = clustering_loss(
                references, clips, codes[assignment], config.clustering_temperature, config.cross_entropy, among
            )
        return parts

    def _encode(self, params: Params, samples: Array, stride: int, is_clip: bool) -> Array:
        encoder = self.encoder.clone(layers=0) if self.shallow_tracks and not is_clip else self.encoder
        return jnp.asarray(encoder.apply({"params": params}, self.front_end(samples), stride))

    def _quantize(self, params: Params, vectors: Array) -> Array:
        return jnp.asarray(self.quantizer.apply({"params": params["quantizer"]}, vectors))

    def _stored_bits(self, relaxed_codes: Array) -> Array:
        return l2_normalize(relaxed_codes[..., : -self.spare_bits]) if self.spare_bits else relaxed_codes


def _encoder(strip_bands: int = 0, **settings: Any) -> BandEncoder | PatchTransformer:
    if not strip_bands:
        return PatchTransformer(**settings)
    own = {name: value for name, value in settings.items() if name not in ("patch_hidden", "heads")}
    return BandEncoder(strip_bands=strip_bands, **own)
