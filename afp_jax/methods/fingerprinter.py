"""Runs a model over a sound of any length, in bounded memory and a few compiled shapes."""

import functools
from collections.abc import Iterable, Iterator
from typing import Self

import jax
import numpy as np
import safetensors.numpy
from flax import traverse_util

from afp_jax.audio.silence import has_sound
from afp_jax.errors import ModelError, TooShortError
from afp_jax.methods.base import Embedding, Method, Params
from afp_jax.methods.fingerprints import Fingerprints
from afp_jax.methods.registry import method_class
from afp_jax.methods.saved import SavedModel

# Segments in one call. More sizes waste less padding and cost more compilations.
BLOCK_SIZES = (16, 64, 256)


def serialize(params: Params) -> bytes:
    return safetensors.numpy.save(traverse_util.flatten_dict(jax.tree.map(np.ascontiguousarray, params), sep="/"))


@functools.partial(jax.jit, static_argnums=0)
def _embed(method: Method, params: Params, samples: jax.Array) -> Embedding:
    return method.embed(params, samples)


class Fingerprinter:
    def __init__(self, method: Method, params: Params) -> None:
        self._method, self._params = method, jax.device_put(params)
        self.rate = method.rate
        self.hop_seconds = method.hop_samples / method.rate
        vectors, relaxed_codes = jax.eval_shape(
            _embed, method, params, np.zeros(self._span(BLOCK_SIZES[0]), np.float32)
        )
        self.dim, self.bits = vectors.shape[-1], relaxed_codes.shape[-1]

    @classmethod
    def load(cls, model: SavedModel, source: object) -> Self:
        try:
            params = traverse_util.unflatten_dict(safetensors.numpy.load(model.weights), sep="/")
            return cls(method_class(model.method).from_settings(model.settings), params)
        except Exception as error:  # Tracing reports a mismatch through any of JAX's, Flax's and NumPy's errors.
            raise ModelError(f"{source}: the model's weights do not fit its settings") from error

    def __call__(self, samples: np.ndarray, source: object = "the audio") -> Fingerprints:
        return Fingerprints.join(self.stream([samples], source))

    def stream(self, chunks: Iterable[np.ndarray], source: object) -> Iterator[Fingerprints]:
        """Blocks of fingerprints. They start at fixed hops, so the size of the chunks changes nothing."""
        size, hop = BLOCK_SIZES[-1], self._method.hop_samples
        pending, first_hop = np.zeros(0, np.float32), 0
        for chunk in chunks:
            pending = np.concatenate([pending, chunk], dtype=np.float32)
            while len(pending) >= self._span(size):
                yield self._block(pending[: self._span(size)], first_hop)
                pending, first_hop = pending[size * hop :], first_hop + size
        if len(pending) >= self._span(1):
            yield self._block(pending, first_hop)
        elif first_hop == 0:
            # Codecs and recorders shave a little off "one second"; the tapered end of a segment does not miss it.
            shortest = self._span(1) - hop // 2
            if len(pending) < shortest:
                has, needs = len(pending) / self.rate, shortest / self.rate
                raise TooShortError(f"{source}: too short at {has:.2f} s; the model needs {needs:.2f} s")
            yield self._block(np.pad(pending, (0, self._span(1) - len(pending)), mode="edge"), 0)

    def _span(self, segments: int) -> int:
        return self._method.segment_samples + (segments - 1) * self._method.hop_samples

    def _block(self, samples: np.ndarray, first_hop: int) -> Fingerprints:
        count = (len(samples) - self._span(1)) // self._method.hop_samples + 1
        padded = np.zeros(self._span(min(size for size in BLOCK_SIZES if size >= count)), np.float32)
        # The model ignores gain; this keeps the squares of very loud or very faint samples within float32.
        padded[: self._span(count)] = samples[: self._span(count)] / max(1e-10, np.abs(samples).max())
        vectors, relaxed_codes = _embed(self._method, self._params, padded)
        rows = np.flatnonzero(self._audible(samples)[:count])
        return Fingerprints(first_hop + rows, np.asarray(vectors)[rows], np.asarray(relaxed_codes)[rows])

    def _audible(self, samples: np.ndarray) -> np.ndarray:
        """Whether a third or more of each segment has sound. Less would match every sound that starts or stops."""
        hop = self._method.hop_samples
        sounding = has_sound(samples[: len(samples) // hop * hop].reshape(-1, hop))
        hops = self._span(1) // hop
        return np.convolve(sounding, np.ones(hops), mode="valid") >= hops / 3
