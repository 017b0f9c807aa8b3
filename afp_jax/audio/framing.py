"""Cuts a signal into overlapping frames."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def frames(samples: Float[Array, "... samples"], size: int, hop: int) -> Float[Array, "... frames size"]:
    """Cuts sounds into overlapping frames or segments. It is a pure JAX function.

    Args:
      samples: Mono sounds.
      size: The length of a frame.
      hop: Frame `i` starts at sample `i * hop`.

    Returns:
      Every whole frame.

    Examples:
      >>> frames(jnp.arange(6), size=3, hop=2).tolist()
      [[0, 1, 2], [2, 3, 4]]
    """
    # A few slices of hop-sized rows are several times faster than a gather.
    count = (samples.shape[-1] - size) // hop + 1
    spanned = -(-size // hop)
    length = (count + spanned - 1) * hop
    padding = [(0, 0)] * (samples.ndim - 1) + [(0, max(0, length - samples.shape[-1]))]
    rows = jnp.pad(samples, padding)[..., :length].reshape(*samples.shape[:-1], -1, hop)
    return jnp.concatenate([rows[..., i : i + count, : size - i * hop] for i in range(spanned)], axis=-1)


def taper(size: int, name: str = "hann") -> Float[np.ndarray, " size"]:
    """Periodic, which confines a DC offset to the first two bins of an FFT of this size."""
    level = {"hann": 0.5, "hamming": 0.54}[name]
    return (level - (1 - level) * np.cos(2 * np.pi * np.arange(size) / size)).astype(np.float32)


def power_spectra(
    samples: Float[Array, "... samples"], size: int, hop: int, window: str = "hann"
) -> Float[Array, "... frames bins"]:
    """Computes the power in each FFT bin of each whole frame."""
    spectra = jnp.fft.rfft(frames(samples, size, hop) * taper(size, window))
    return spectra.real**2 + spectra.imag**2
