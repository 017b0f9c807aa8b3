"""Methods as a user would write them, with public names alone. As a file for --method_file, it registers them."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

import afp_jax
from afp_jax import audio, methods, models


@dataclasses.dataclass(frozen=True)
class Projection:
    """A random map of a second's changes in its log-mel frames. It needs no training."""

    dim: int = 64
    prefix_dim: int = 0

    rate, segment_samples, hop_samples = 8000, 8000, 800
    front_end = audio.MelSpectrogram(rate, window_samples=1024, hop_samples=800, bands=64, low_hertz=100.0)

    @classmethod
    def default_config(cls):
        config = methods.base_config()
        config.model = dict(dim=64, prefix_dim=0)
        return config

    @classmethod
    def from_settings(cls, settings):
        return cls(settings["dim"], settings["prefix_dim"])

    def init(self, key):
        return {"projection": jax.random.normal(key, (9 * 64, self.dim)), "floor": jnp.array(1e-4)}

    def embed(self, params, samples, stride=1):
        mel = self.front_end(audio.frames(samples, self.segment_samples, stride * self.hop_samples))
        level = jnp.log(mel + params["floor"] * mel.mean(axis=(-2, -1), keepdims=True) + 1e-12)
        changes = (level - level.mean(axis=-2, keepdims=True)).reshape(*mel.shape[:-2], -1)
        return methods.Embedding.without_codes(models.l2_normalize(changes @ params["projection"]))


def spectra(segments):
    """Log spectra, whose cosines are all near 1 unless they are whitened."""
    frames = segments.reshape(len(segments), 5, 4, -1) * np.hanning(400)
    return np.log(np.abs(np.fft.rfft(frames))[..., :100].mean(axis=2) + 1e-2).reshape(len(segments), -1) + 5


def of_function(function, **options):
    return methods.from_function(function, **dict(rate=8000, segment_seconds=1, hop_seconds=0.25) | options)


def install(folder, monkeypatch, package, entry_points):
    """Leaves what pip would of a package that has these entry points."""
    (info := folder / f"{package.replace('-', '_')}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(entry_points)
    monkeypatch.syspath_prepend(folder)


if __name__.startswith("afp_script"):
    afp_jax.register_method("projection", Projection)
    afp_jax.register_method("spectra", of_function(spectra))
