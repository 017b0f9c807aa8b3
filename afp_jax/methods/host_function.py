"""A method around any function from samples to vectors that runs outside JAX, as in NumPy, ONNX or PyTorch.

The function is called from Python, and never through `jax.pure_callback`. `contract.py` says why.
"""

import dataclasses
import math
import numbers
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from afp_jax.audio.simulation import acoustics, tunes
from afp_jax.errors import ModelError, OptionError
from afp_jax.methods.base import Embedding, Method, Params
from afp_jax.methods.recipe import RATE, base_config

if TYPE_CHECKING:
    from ml_collections import ConfigDict


@dataclasses.dataclass(frozen=True)
class HostConfig:
    """Says how a function is called, and how its vectors are whitened.

    Attributes:
      batch_segments: The most segments in one call. More take more of the function's memory.
      fitted_segments: The segments that the whitening is measured on. More take longer, and measure it better.
      synthetic_tunes: The tunes that give those segments, until the user's music does.
      flattened_axes: The strongest principal axes, which are cut down to the spread of the next one. More part
        unrelated sounds further, and make more of the noise.
      same_function: A function has changed if its vector of the probe has moved by this share of the distance to an
        unrelated sound's. Another device or a lower precision moves it by far less.
    """

    batch_segments: int = 64
    fitted_segments: int = 512
    synthetic_tunes: int = 128
    flattened_axes: int = 64
    same_function: float = 0.2


HOST = HostConfig()


def from_function(
    function: Callable[[Float[np.ndarray, "segments samples"]], ArrayLike],
    *,
    rate: int,
    segment_seconds: float,
    hop_seconds: float,
    whiten: bool = True,
) -> type[Method]:
    """Makes a method of an embedding that runs outside JAX. It needs no training.

    Args:
      function: Maps a float32 NumPy array of segments, each with a peak of 1, to a vector for each. It is never called
        from two threads at once.
      rate: The sample rate that it expects, in Hz.
      segment_seconds: The length of a segment.
      hop_seconds: The step from one segment to the next.
      whiten: Whether to take out the vectors' mean and flatten their strongest directions. Without that, most
        embeddings make all sounds look alike. Turn it off for one that was trained to be compared by its cosines.

    Returns:
      A class for `afp_jax.register_method` or for an entry point.

    Raises:
      ValueError: An argument is out of range.
    """
    if not callable(function):
        raise OptionError(f"from_function needs a function, and this is of type {type(function).__name__}")
    if not (isinstance(rate, numbers.Integral) and RATE.holds(rate)):
        raise OptionError(f"rate must be a whole number {RATE.wording}, and is {rate!r}")
    if not 1 / rate <= hop_seconds <= segment_seconds < math.inf:
        raise OptionError(f"hop_seconds must be above 0 and at most segment_seconds, and is {hop_seconds!r}")
    defaults = HostMethod(int(rate), round(segment_seconds * rate), round(hop_seconds * rate), bool(whiten))
    members = {"function": staticmethod(function), "defaults": defaults, "turn": threading.Lock()}
    return type(getattr(function, "__name__", type(function).__name__), (HostMethod,), members)


@dataclasses.dataclass(frozen=True)
class HostMethod:
    """Cuts a sound into segments, calls the `function` of a subclass, and whitens its vectors.

    The weights are the whitening and a probe, by which a later process tells that it has the same function.
    """

    rate: int
    segment_samples: int
    hop_samples: int
    whiten: bool

    function: ClassVar[Callable[..., ArrayLike]]
    defaults: ClassVar["HostMethod"]
    turn: ClassVar[threading.Lock]

    @classmethod
    def default_config(cls) -> "ConfigDict":
        config, own = base_config(), cls.defaults
        config.update(steps=0, batch_size=64, model=dataclasses.asdict(own))
        config.distortions.update(offset_seconds=own.hop_samples / own.rate / 2)
        lead_in_seconds = 1.5
        crop_seconds = (own.segment_samples + own.hop_samples) / own.rate + lead_in_seconds
        # Nothing is trained, so half of the music can give the calibration its clips.
        config.data.update(crop_seconds=crop_seconds, segments=1, held_out_every=2, synthetic_count=40)
        config.calibration.update(clips=2000, catalogue_hours=2.0)
        return config

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "HostMethod":
        return cls(**settings)

    def init(self, key: object) -> Params:
        """Measures the whitening on synthetic tunes. Noises and filters give them the variety of real music."""
        rng, rate, sounds = np.random.default_rng(0), self.rate, []
        seconds = self.segment_samples / rate + 2
        for seed in range(HOST.synthetic_tunes):
            tune, noise = tunes.tune(seed, seconds, rate), acoustics.noise(seed, seconds, rate)
            heard = acoustics.record(rng, tune, noise, rng.uniform(10, 70), acoustics.room(seed, rate))
            bins = np.fft.rfftfreq(len(heard), 1 / rate)
            knots = np.geomspace(30, rate / 2, 10)
            slope = rng.normal(0, 7, len(knots)).cumsum()
            sounds.append(np.fft.irfft(np.fft.rfft(heard) * 10 ** (np.interp(bins, knots, slope) / 20)))
        return self.fit(sounds)

    def fit(self, sounds: Sequence[Any]) -> Params:
        """Measures the whitening on segments that are spread over these sounds."""
        rng, size = np.random.default_rng(0), self.segment_samples
        drawn = (sounds[number] for number in np.linspace(0, len(sounds), HOST.fitted_segments, False).astype(int))
        segments = [sound[(start := rng.integers(len(sound) - size + 1)) : start + size] for sound in drawn]
        vectors = self._call([segment for segment in segments if segment.any()])
        mean = vectors.mean(axis=0)
        _, spreads, axes = np.linalg.svd(vectors - mean, full_matrices=False)
        if not spreads[0] > 1e-5 * np.linalg.norm(vectors):
            raise ModelError(f"{self._name}: gives the same vector for every sound")
        # An axis with a millionth of the first one's variance holds only rounding errors.
        count = min(HOST.flattened_axes, int(np.sum(spreads > 1e-3 * spreads[0])) * 3 // 4) if self.whiten else 0
        return {
            "mean": mean * self.whiten,
            "axes": axes[:count],
            "cuts": 1 - spreads[count] / spreads[:count],
            "probe": self._probe(),
        }

    def is_same_function(self, params: Params) -> bool:
        """Tells whether the function gives the vectors that it gave when these weights were made."""
        before, now = np.asarray(params["probe"]), self._probe()
        apart = np.linalg.norm(before[0] - before[1])
        return before.shape == now.shape and bool(np.linalg.norm(now - before) <= HOST.same_function * apart)

    def embed(self, params: Params, samples: Any, stride: int = 1) -> Embedding:
        """A segment of zeros, as in padding, gets a vector of zeros without a call."""
        mean, axes, cuts = (np.asarray(params[name]) for name in ("mean", "axes", "cuts"))
        windows = np.lib.stride_tricks.sliding_window_view(np.asarray(samples), self.segment_samples, axis=-1)
        segments = windows[..., :: stride * self.hop_samples, :]
        vectors, sounding = np.zeros((*segments.shape[:-1], len(mean)), np.float32), segments.any(axis=-1)
        if sounding.any():
            centred = self._call([segments[tuple(place)] for place in np.argwhere(sounding)], len(mean)) - mean
            whitened = centred - (centred @ axes.T * cuts) @ axes
            vectors[sounding] = whitened / np.linalg.norm(whitened, axis=-1, keepdims=True).clip(1e-20)
        return Embedding.without_codes(vectors)  # type: ignore[arg-type]

    @property
    def _name(self) -> str:
        return f"the function {type(self).__name__}"

    def _probe(self) -> Float[np.ndarray, "2 dim"]:
        """The vectors of two fixed sounds. Stored models hold them, so the sounds must never change."""
        phases = np.pi * np.arange(self.segment_samples) ** 2
        # Each is a chirp that sweeps the whole band many times. The second also swells, and has a tone over it.
        chirp = np.sin(phases / 251)
        swell = np.sin(phases / 1009) * np.linspace(0, 1, len(phases)) + np.sin(0.3 * np.arange(len(phases)))
        return self._call([chirp, swell])

    def _call(self, segments: Sequence[np.ndarray], dim: int | None = None) -> Float[np.ndarray, "segments dim"]:
        outputs = []
        for first in range(0, len(segments), HOST.batch_segments):
            batch = np.array(segments[first : first + HOST.batch_segments], np.float32)
            batch /= np.abs(batch).max(axis=1, keepdims=True)
            try:
                with self.turn:
                    vectors = np.array(type(self).function(batch), np.float32)
            except Exception as error:  # It is the user's own code.
                raise ModelError(f"{self._name}: failed on segments of shape {batch.shape}: {error!r}") from error
            dim = dim or (vectors.shape[-1] if vectors.ndim == 2 else None)
            if vectors.shape != (len(batch), dim) or not dim:
                raise ModelError(
                    f"{self._name}: must give one vector for each segment, of shape ({len(batch)}, {dim or 'dim'}), "
                    f"and gave shape {vectors.shape}"
                )
            if not np.isfinite(vectors).all():
                raise ModelError(f"{self._name}: gave a vector with NaN or infinite elements")
            outputs.append(vectors)
        return np.concatenate(outputs)
