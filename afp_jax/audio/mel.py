"""The mel spectrogram front end."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def _to_mel(hertz: float) -> float:
    return 2595 * np.log10(1 + hertz / 700)


def _to_hertz(mel: np.ndarray) -> np.ndarray:
    return 700 * (10 ** (mel / 2595) - 1)


@dataclasses.dataclass(frozen=True)
class MelSpectrogram:
    """Power in triangular mel bands. Frames are not padded: frame `i` starts at sample `i * hop_samples`."""

    rate: int
    window_samples: int
    hop_samples: int
    bands: int
    low_hertz: float
    window: str = "hann"

    def samples_for(self, frames: int) -> int:
        return (frames - 1) * self.hop_samples + self.window_samples

    def filters(self) -> Float[np.ndarray, "bins bands"]:
        """Each filter sums to 1, so white noise has the same power in every band."""
        edges = _to_hertz(np.linspace(_to_mel(self.low_hertz), _to_mel(self.rate / 2), self.bands + 2))
        bins = np.fft.rfftfreq(self.window_samples, 1 / self.rate)[:, None]
        # A side narrower than one bin could fall between two bins and leave its band empty.
        widths = np.maximum(np.diff(edges), self.rate / self.window_samples)
        above = bins - edges[1:-1]
        triangles = np.maximum(0, 1 - np.maximum(-above / widths[:-1], above / widths[1:]))
        return (triangles / triangles.sum(axis=0)).astype(np.float32)

    def taper(self) -> Float[np.ndarray, " window"]:
        """Periodic and as long as the FFT, which confines a DC offset to the first two bins."""
        level = {"hann": 0.5, "hamming": 0.54}[self.window]
        phase = 2 * np.pi * np.arange(self.window_samples) / self.window_samples
        return (level - (1 - level) * np.cos(phase)).astype(np.float32)

    def __call__(self, samples: Float[Array, "... samples"]) -> Float[Array, "... frames bands"]:
        spectra = jnp.fft.rfft(self._frames(samples) * self.taper())
        return (spectra.real**2 + spectra.imag**2) @ self.filters()

    def _frames(self, samples: Float[Array, "... samples"]) -> Float[Array, "... frames window"]:
        """Overlapping frames from a few slices of hop-sized rows, which is several times faster than a gather."""
        count = (samples.shape[-1] - self.window_samples) // self.hop_samples + 1
        spanned = -(-self.window_samples // self.hop_samples)
        length = (count + spanned - 1) * self.hop_samples
        padding = [(0, 0)] * (samples.ndim - 1) + [(0, max(0, length - samples.shape[-1]))]
        rows = jnp.pad(samples, padding)[..., :length].reshape(*samples.shape[:-1], -1, self.hop_samples)
        parts = [rows[..., i : i + count, : self.window_samples - i * self.hop_samples] for i in range(spanned)]
        return jnp.concatenate(parts, axis=-1)
