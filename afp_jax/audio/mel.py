"""The mel spectrogram front end."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from afp_jax.audio.framing import power_spectra
from afp_jax.machine.precision import full_precision


@dataclasses.dataclass(frozen=True)
class MelSpectrogram:
    """Computes the power of a sound in triangular mel bands. It is a pure JAX function.

    Frames are not padded, so frame `i` starts at sample `i * hop_samples`.

    Attributes:
      rate: The sample rate in Hz. The highest band ends at half of it.
      window_samples: The length of a frame.
      hop_samples: The step from one frame to the next.
      bands: The number of mel bands.
      low_hertz: The lower edge of the lowest band.
      window: The taper of a frame, "hann" or "hamming".
      knee_hertz: The bands are about evenly spaced below this frequency, and grow in proportion above it. The mel scale
        has 700. More gives the treble more of the bands.

    Examples:
      >>> mel = MelSpectrogram(rate=8000, window_samples=1024, hop_samples=400, bands=64, low_hertz=60)
      >>> mel(jnp.ones(mel.samples_for(10))).shape
      (10, 64)
    """

    rate: int
    window_samples: int
    hop_samples: int
    bands: int
    low_hertz: float
    window: str = "hann"
    knee_hertz: float = 700.0

    def samples_for(self, frames: int) -> int:
        """Tells how much sound some frames need.

        Args:
          frames: The number of frames.

        Returns:
          The least number of samples that gives so many.
        """
        return (frames - 1) * self.hop_samples + self.window_samples

    def filters(self) -> Float[np.ndarray, "bins bands"]:
        """Makes the filter bank.

        Returns:
          The weight of each FFT bin in each band. A band's weights sum to 1, so white noise is level.
        """
        knee = self.knee_hertz
        edges = np.geomspace(knee + self.low_hertz, knee + self.rate / 2, self.bands + 2) - knee
        bins = np.fft.rfftfreq(self.window_samples, 1 / self.rate)[:, None]
        # A side narrower than one bin could fall between two bins and leave its band empty.
        widths = np.maximum(np.diff(edges), self.rate / self.window_samples)
        above = bins - edges[1:-1]
        triangles = np.maximum(0, 1 - np.maximum(-above / widths[:-1], above / widths[1:]))
        return (triangles / triangles.sum(axis=0)).astype(np.float32)

    @full_precision
    def __call__(self, samples: Float[Array, "... samples"]) -> Float[Array, "... frames bands"]:
        """Computes the spectrogram.

        Args:
          samples: Mono sounds at `rate`.

        Returns:
          The power in each band of each whole frame.
        """
        spectra = power_spectra(samples, self.window_samples, self.hop_samples, self.window)
        # A band has few bins, so each group of bands is multiplied with its own bins only.
        groups = []
        bands_at_once = 32
        for filters in np.split(self.filters(), range(bands_at_once, self.bands, bands_at_once), axis=1):
            first, last = np.flatnonzero(filters.any(axis=1))[[0, -1]]
            groups.append(spectra[..., first : last + 1] @ filters[first : last + 1])
        return jnp.concatenate(groups, axis=-1)
