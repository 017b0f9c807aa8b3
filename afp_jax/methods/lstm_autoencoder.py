"""Wijesena and others: an LSTM's summary of the strongest semitone in each frame, which bears other speeds and keys."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from afp_jax.audio.cqt import ConstantQ
from afp_jax.audio.simulation.distortions import add_white_noise, resample
from afp_jax.methods.base import Embedding, Metrics, Params
from afp_jax.methods.ranges import COUNT, FINITE, NOT_NEGATIVE, POSITIVE, SHARE, Ranges, each
from afp_jax.methods.recipe import CLEAN, RATE, base_config
from afp_jax.models.losses import reconstruction_loss, triplet_loss
from afp_jax.models.parallel import per_example
from afp_jax.models.sequence_autoencoder import SIMILAR_BINS, SequenceAutoencoder
from afp_jax.models.vectors import l2_normalize

if TYPE_CHECKING:
    from ml_collections import ConfigDict


@dataclasses.dataclass(frozen=True)
class LstmAutoencoder:
    """Makes a vector of each run of frames, from the strongest bin of each.

    Attributes:
      front_end: Makes the constant-Q spectrogram.
      network: Reads a segment's bins, and in training writes them out again.
      segment_frames: The frames behind one vector.
      hop_frames: The step from one segment to the next.
      whitening: Each bin is divided by this power of its recent mean, so that a held bass note does not always win.
      centred: Whether each segment is transposed to put its mean bin in the middle, which makes its key irrelevant.
    """

    front_end: ConstantQ
    network: SequenceAutoencoder
    segment_frames: int
    hop_frames: int
    whitening: float
    centred: bool

    baseline: ClassVar[float] = 0.4
    same_audio: ClassVar[float] = 0.9
    clip_stride: ClassVar[int] = 1

    @classmethod
    def default_config(cls) -> "ConfigDict":
        config = base_config()
        config.update(method="lstm-autoencoder", steps=700, batch_size=16)
        config.model = dict(
            front_end=dict(rate=22_050, hop_samples=512, octaves=7),
            dim=128,
            segment_frames=128,
            hop_frames=8,
            whitening=0.65,
            centred=True,
        )
        config.init = dict(similar_bins=SIMILAR_BINS)
        config.loss = dict(
            alpha=0.1,
            sum_frames=False,  # Whether Eq. 1 is a sum over a segment's frames, as it is printed, and not a mean.
            teacher_forcing=True,  # Whether the decoder is fed the true frames, and not its own output.
            # Each loss is divided by its scale before alpha weighs it.
            reconstruction_scale=1.0,
            triplet_scale=1.0,
            margin=0.3,
            semi_hard=False,
            reciprocal_distance=False,
            # Each clip draws one from each of these.
            semitones=(-2.0, -1.4, -1.0, -0.7, -0.3, 0.0, 0.3, 0.7, 1.0, 1.4, 2.0),
            tempos=(0.9, 0.95, 1.0, 1.05, 1.1),
            noise_levels=(0.0, 0.0, 0.2, 0.5),
        )
        config.optimizer.update(weight_decay=0.0, learning_rate=1e-2)
        config.data.update(crop_seconds=12.4, segments=12, stride_hops=4, synthetic_count=20, validation_batches=2)
        config.distortions.update(CLEAN, offset_seconds=0.1)
        config.calibration.update(catalogue_hours=4.0, off_speed_share=0.6)
        return config

    @classmethod
    def ranges(cls, config: "ConfigDict") -> Ranges:
        return {
            "model.front_end.rate": RATE,
            **each("model.", "front_end.hop_samples front_end.octaves dim segment_frames hop_frames", COUNT),
            **each("", "model.whitening init.similar_bins loss.margin loss.noise_levels", NOT_NEGATIVE),
            "loss.alpha": SHARE,
            "loss.semitones": FINITE,
            **each("loss.", "tempos reconstruction_scale triplet_scale", POSITIVE),
        }

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "LstmAutoencoder":
        front_end = ConstantQ(**settings["front_end"])
        network = SequenceAutoencoder(front_end.bins, settings["dim"])
        return cls(front_end, network, **{name: settings[name] for name in settings.keys() - {"front_end", "dim"}})

    @property
    def rate(self) -> int:
        return self.front_end.rate

    @property
    def hop_samples(self) -> int:
        return self.hop_frames * self.front_end.hop_samples

    @property
    def segment_samples(self) -> int:
        return self.segment_frames * self.front_end.hop_samples

    def init(self, key: PRNGKeyArray, similar_bins: float = SIMILAR_BINS) -> Params:
        network = self.network.clone(similar_bins=similar_bins)
        return dict(network.init(key, jnp.zeros(self.segment_frames, int))["params"])

    def strongest_bins(self, samples: Float[Array, "*batch samples"]) -> Int[Array, "*batch frames"]:
        """The binary CQT of section 3.1: which bin of each frame is the 1."""
        magnitudes = self.front_end(samples)
        if self.whitening:
            recent_frames = 43  # That is one second.
            floor = 0.1  # This share of the mean over all bins keeps a nearly empty bin from winning.
            window = (*[1] * (magnitudes.ndim - 2), recent_frames, 1)
            recent = jax.lax.reduce_window(magnitudes, 0.0, jax.lax.add, window, (1,) * len(window), "SAME")
            magnitudes /= (recent + floor * recent.mean(axis=-1, keepdims=True) + 1e-12) ** self.whitening
        return magnitudes.argmax(axis=-1)

    def embed(self, params: Params, samples: Float[Array, "*batch samples"], stride: int = 1) -> Embedding:
        bins = self.strongest_bins(samples)
        segments = self._transposed(bins[..., self._segments(bins.shape[-1], stride)])
        _, hidden = self.network.bind({"params": params}).encode(segments)
        return Embedding.without_codes(l2_normalize(hidden))

    def loss(
        self, params: Params, key: PRNGKeyArray, references: Array, clips: Array, config: "ConfigDict"
    ) -> tuple[Float[Array, ""], Metrics]:
        """Computes Eq. 4. A term whose weight is zero is not computed."""
        alpha, stride, unbound = (
            config.loss.alpha,
            config.data.stride_hops,
            self.network.clone(dtype=config.compute_dtype),
        )

        def read(params: Params, keys: Array, references: Array, clips: Array) -> dict[str, Array]:
            network, bins = unbound.bind({"params": params}), self.strongest_bins(references)
            segments = self._segments(bins.shape[-1], stride)
            clean = self._transposed(bins[:, segments].reshape(-1, self.segment_frames))
            state = network.encode(clean)
            outputs = {"clean": l2_normalize(state[1])}
            if alpha > 0:
                is_forced = config.loss.teacher_forcing
                logits = network.decode(state, clean) if is_forced else network.generate(state, self.segment_frames)
                outputs["errors"] = jax.vmap(reconstruction_loss)(logits, clean)
            if alpha < 1:
                heard = jax.vmap(lambda key, clip: self._distort(key, clip, segments, config.loss))(keys, clips)
                outputs["distorted"] = l2_normalize(network.encode(self._transposed(heard.reshape(clean.shape)))[1])
            return outputs

        outputs = per_example(read, params, jax.random.split(key, len(clips)), references, clips)
        frames = self.segment_frames if config.loss.sum_frames else 1
        parts = {"reconstruction_loss": frames * outputs["errors"].mean()} if alpha > 0 else {}
        if alpha < 1:
            settings = config.loss.margin, config.loss.reciprocal_distance, config.loss.semi_hard
            parts["triplet_loss"] = triplet_loss(outputs["clean"], outputs["distorted"], *settings)
        weights = {
            "reconstruction_loss": alpha / config.loss.reconstruction_scale,
            "triplet_loss": (1 - alpha) / config.loss.triplet_scale,
        }
        return jnp.asarray(sum(weights[name] * part for name, part in parts.items())), parts

    def _segments(self, frames: int, stride: int) -> Int[np.ndarray, "segments segment_frames"]:
        starts = np.arange(0, frames - self.segment_frames + 1, stride * self.hop_frames)
        return starts[:, None] + np.arange(self.segment_frames)

    def _transposed(self, segments: Int[Array, "... segment_frames"]) -> Int[Array, "... segment_frames"]:
        if not self.centred:
            return segments
        shifts = self.front_end.bins // 2 - segments.sum(axis=-1, keepdims=True) // self.segment_frames
        return (segments + shifts).clip(0, self.front_end.bins - 1)

    def _distort(self, key: PRNGKeyArray, clip: Array, segments: np.ndarray, config: "ConfigDict") -> Array:
        """Pitch comes from playing the clip at another speed, and tempo from which frames of that are read."""
        noise_key, *keys = jax.random.split(key, 4)
        options = config.semitones, config.tempos, config.noise_levels
        semitones, tempo, level = (jax.random.choice(k, jnp.array(o)) for k, o in zip(keys, options, strict=True))
        speed, longest = 2 ** (semitones / 12), math.ceil(len(clip) * 2 ** (-min(config.semitones) / 12))
        played = resample(clip, speed, longest, 2 ** (max(config.semitones) / 12))
        bins = self.strongest_bins(add_white_noise(noise_key, played, level))
        middles = segments.mean(axis=1, keepdims=True)
        heard = (middles + (segments - middles) * tempo).clip(0, len(clip) // self.front_end.hop_samples - 1)
        return jnp.take(bins, jnp.rint(heard / speed).astype(int), mode="clip")
