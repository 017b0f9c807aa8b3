"""`Model`: a method with its weights, as a pytree that turns sound into fingerprints."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from afp_jax.audio.inputs import arrays
from afp_jax.audio.inputs import sources as sounds
from afp_jax.errors import AudioError, ModelError, TooShortError
from afp_jax.loading import card, sources
from afp_jax.machine import deadlock, forks, remote
from afp_jax.machine.precision import full_precision
from afp_jax.methods import base, fingerprinter
from afp_jax.methods.base import Embedding, KeyMethod, KeySlots, Method, Params
from afp_jax.methods.fingerprints import Fingerprints, Keys, Purpose, join
from afp_jax.methods.host_function import HostMethod
from afp_jax.methods.saved import DESCRIPTION_FILE, MODEL_FOLDER, fitted_calibration
from afp_jax.results import TimedFingerprints
from afp_jax.store.folder import DATABASE_FILE


def load_model(source: sources.ModelLike = "balanced-hash") -> "Model":
    """Loads a model. It runs no code that the source names or holds.

    Args:
      source: A method's name; the folder of a run, a checkpoint, an index or a saved model; `hf://USER/REPO`; or
        an `Index`.

    Returns:
      The model.

    Raises:
      ModelError: The model is missing or damaged, or its method is not registered.

    Examples:
      >>> model = load_model("balanced-hash")
      >>> model.embed(np.ones((3, 2 * model.rate))).vectors.shape
      (3, 16, 256)
    """
    stored = sources.find(source)
    return assemble(fingerprinter.load(stored.saved, source).method, stored)


def assemble(method: Method, stored: sources.Stored) -> "Model":
    """Makes the model of files that are known to suit their method."""
    return Model(jax.device_put(fingerprinter.deserialize(stored.saved.weights)), method, stored)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A method with its weights. Get one from `load_model` or `train`.

    It is an immutable pytree whose leaves are `params`, so it can be an argument of `jax.jit` or `jax.grad`.

    Attributes:
      params: The weights, as nested dicts of arrays.
      method: The method's pure functions and settings.
    """

    params: Params
    method: Method = dataclasses.field(metadata={"static": True})
    _origin: sources.Stored = dataclasses.field(metadata={"static": True})

    @property
    def name(self) -> str:
        """The name of the method."""
        return self._origin.saved.method

    @property
    def rate(self) -> int:
        """The sample rate that `embed` and `embed_query` expect, in Hz."""
        return self.method.rate

    @property
    def hop_seconds(self) -> float:
        """The step from one fingerprint's time to the next."""
        return self.method.hop_samples / self.rate

    @property
    def segment_seconds(self) -> float:
        """The length of the audio that one fingerprint is made from."""
        return self.method.segment_samples / self.rate

    @property
    def is_calibrated(self) -> bool:
        """Whether a confidence has been fitted to these weights. If not, an index uses the default one."""
        return bool(fitted_calibration(self._stored().saved))

    def __repr__(self) -> str:
        return f"<Model of {self.name}: {self.rate} Hz, a hop of {self.hop_seconds:.3g} s>"

    def replace(self, *, params: Params) -> "Model":
        """Gives the model with other weights. They have no calibration, unless they equal those that were loaded.

        Args:
          params: Weights of the same structure and shapes.

        Returns:
          A new model.

        Raises:
          ModelError: The weights have another structure or other shapes.
        """
        if jax.tree.map(jnp.shape, params) != jax.tree.map(jnp.shape, self.params):
            raise ModelError(f"{self.name}: the new weights must have the structure and the shapes of model.params")
        return dataclasses.replace(self, params=params)

    def embed(self, samples: Float[ArrayLike, "*batch samples"]) -> Embedding | KeySlots:
        """Fingerprints tracks, as an index stores them. It is pure, so it works under JAX's transformations.

        Args:
          samples: Mono sounds at `rate`, with time on the last axis.

        Returns:
          An `Embedding` whose segment `i` starts `i * hop_seconds` in, or `KeySlots` from a method of keys.

        Raises:
          AudioError: The samples are too few or not numbers. Outside a transformation, NaN is refused too.
        """
        return self._embed(samples, is_query=False)

    def embed_query(self, samples: Float[ArrayLike, "*batch samples"]) -> Embedding | KeySlots:
        """Fingerprints clips, which may be degraded, for comparing with `embed`'s tracks. It is pure too.

        Args:
          samples: Mono sounds at `rate`, with time on the last axis.

        Returns:
          What `embed` does, by the method's own path for clips if it has one.

        Raises:
          AudioError: The samples are too few or not numbers. Outside a transformation, NaN is refused too.
        """
        return self._embed(samples, is_query=True)

    def fingerprint(self, sound: Any, *, rate: int | None = None, query: bool = False) -> TimedFingerprints:
        """Fingerprints one sound of any length and rate, block by block, and leaves out its silence.

        Args:
          sound: A file's path, a file's bytes, an open binary file, or an array with or without channels.
          rate: The sample rate of an array, in Hz.
          query: Whether to treat it as a clip, as `embed_query` does, and not as a track.

        Returns:
          The fingerprints, with their times.

        Raises:
          AudioError: The sound cannot be read, or is shorter than the model needs.
        """
        chunks, name = sounds.of_clip(sound, rate, self.rate)
        stream = fingerprinter.build(self.method, self.params).stream
        rows: Fingerprints = join(stream(chunks, name, Purpose.CLIP if query else Purpose.TRACK))  # type: ignore[type-var, assignment]
        times = rows.hops * self.hop_seconds
        if isinstance(rows, Keys):
            return TimedFingerprints(times, keys=rows.keys.astype(np.uint32))
        return TimedFingerprints(times, rows.vectors, Embedding(*rows[1:]).codes)  # type: ignore[arg-type]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes `model.json`, `weights.safetensors` and a model card, which `load_model` and `--model` then take.

        Args:
          folder: A folder on a disk or in a bucket. It is made if need be.
          overwrite: Whether to replace files of those names that hold something else.

        Raises:
          ModelError: The folder cannot be written, holds another model, or is an index or a run.
        """
        path, files = remote.locate(folder), files_of(self)
        is_own_copy = path.name == MODEL_FOLDER and remote.exists(path.parent / DATABASE_FILE)
        if is_own_copy or remote.exists(path / MODEL_FOLDER / DESCRIPTION_FILE):
            raise ModelError(f"{folder}: belongs to an index or a run, which keeps its own model; use a new folder")
        try:
            for name, contents in files.items():
                if not overwrite and remote.exists(path / name) and (path / name).read_bytes() != contents:
                    raise ModelError(f"{folder}: holds another {name}; use a new folder, or pass overwrite=True")
            for name, contents in files.items():
                remote.write(path / name, contents)
        except OSError as error:
            raise ModelError(f"{folder}: cannot write the model: {error.strerror or error}") from error

    def _stored(self) -> sources.Stored:
        """Gives the model as it would be stored. A calibration and a card hold only for their own weights."""
        saved = self._origin.saved
        loaded, own = (jax.tree.leaves(params) for params in (fingerprinter.deserialize(saved.weights), self.params))
        if all(map(np.array_equal, loaded, own)):
            return self._origin
        return sources.Stored(dataclasses.replace(saved, calibration={}, weights=fingerprinter.serialize(self.params)))

    @property
    def _shortest_samples(self) -> int:
        has_keys = isinstance(self.method, KeyMethod)
        return round(fingerprinter.CUTTING.min_key_seconds * self.rate) if has_keys else self.method.segment_samples

    def _embed(self, samples: Any, is_query: bool) -> Embedding | KeySlots:
        samples = _checked(samples, self._shortest_samples, self.rate)
        if isinstance(self.method, HostMethod):
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((samples, self.params))):
                raise ModelError(f"{self.name}: runs outside JAX, so it cannot be under jit, vmap, pmap or grad")
            return self.method.embed(self.params, samples)
        forks.require_working_jax()
        # Only an outermost jit may take the options that avoid the deadlock, and this one may be inside the caller's.
        return (_embed if deadlock.is_possible() else _compiled_embed)(self.method, is_query, self.params, samples)


def files_of(model: Model) -> dict[str, bytes]:
    """Gives the files of a model's folder, in the order to write them."""
    saved, text = model._stored()
    return {card.CARD_FILE: card.with_header(text or describe(model, {})).encode(), **saved.files()}


def describe(model: Model, history: Mapping[str, Any], earlier_card: str = "") -> str:
    """Writes the card of a model, with a section for each entry of its `history`."""
    parameters = sum(map(np.size, jax.tree.leaves(model.params)))
    running = fingerprinter.build(model.method, model.params)
    return card.describe(model._stored().saved, running, parameters, history, earlier_card)


@full_precision
def _embed(method: Any, is_query: bool, params: Params, samples: Array) -> Embedding | KeySlots:
    # As in an index, scaling keeps the squares of extreme samples within float32.
    samples = samples / jnp.abs(samples).max(axis=-1, keepdims=True).clip(1e-10)
    if isinstance(method, KeyMethod):
        return base.batched_keys(method, params, samples, is_query)
    return base.embed_query(method, params, samples, 1) if is_query else method.embed(params, samples, 1)


_compiled_embed = jax.jit(_embed, static_argnums=(0, 1))


def _checked(samples: Any, shortest: int, rate: int) -> Array:
    """Gives the samples as float32. A tracer has a shape and a type to check, but no values."""
    if isinstance(samples, str | bytes | os.PathLike):
        raise AudioError("embed takes an array of samples; model.fingerprint takes a file")
    with arrays.naming("the array"):
        samples = arrays.as_numbers(samples, jnp.asarray if isinstance(samples, jax.Array) else np.asarray)
    if not samples.ndim or samples.shape[-1] < shortest:
        raise TooShortError(
            f"the array has shape {samples.shape}, but its last axis must be time, with at least {shortest:,} samples "
            f"({shortest / rate:.2f} s at {rate:,} Hz)"
        )
    if not samples.size:
        raise AudioError(f"the array has shape {samples.shape}, so it holds no sound")
    with jax.ensure_compile_time_eval():
        samples = arrays.to_float(samples)
        if not isinstance(samples, jax.core.Tracer) and not jnp.isfinite(samples).all():
            raise AudioError("the array holds samples that are NaN or infinite")
    return samples
