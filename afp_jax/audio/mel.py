"""The mel spectrogram front end."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from afp_jax.audio.framing import power_spectra
from afp_jax.precision import full_precision

BANDS_AT_ONCE = 32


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

    @full_precision
    def __call__(self, samples: Float[Array, "... samples"]) -> Float[Array, "... frames bands"]:
        spectra = power_spectra(samples, self.window_samples, self.hop_samples, self.window)
        # A band has few bins, so each group of bands is multiplied with its own bins only.
        groups = []
        for filters in np.split(self.filters(), range(BANDS_AT_ONCE, self.bands, BANDS_AT_ONCE), axis=1):
            first, last = np.flatnonzero(filters.any(axis=1))[[0, -1]]
            groups.append(spectra[..., first : last + 1] @ filters[first : last + 1])
        return jnp.concatenate(groups, axis=-1)
