"""Holds a user's method to its protocol, so that a mistake gets a sentence and never a wrong index."""

import contextlib
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from afp_jax.errors import AfpError, ModelError
from afp_jax.machine import deadlock, hardware
from afp_jax.methods.base import (
    Embedding,
    KeyMethod,
    KeySlots,
    Method,
    Params,
    VectorMethod,
    batched_keys,
    embed_query,
    scale_of,
)
from afp_jax.methods.host_function import HostMethod
from afp_jax.methods.registry import method_class

MAX_CODE_BITS, MAX_KEY_BITS = 28, 31  # A table has a bucket for every code, and a key is a positive int32.
TRIED_SEGMENTS = 5


class BreachError(Exception):
    """A method does not do what its protocol says. The message completes a sentence about the method."""


@contextlib.contextmanager
def blaming(source: object, name: str) -> Iterator[None]:
    """Turns whatever goes wrong in a user's method into a `ModelError` that names it."""
    subject = name if source == name else f"{source}: the method {name}"
    try:
        yield
    except AfpError:
        raise
    except BreachError as breach:
        raise ModelError(f"{subject}: {breach}") from None
    except Exception as error:  # It is the user's own code.
        cause = f"{type(error).__name__}: {hardware.first_line(error)}"
        raise ModelError(f"{subject}: fails with these settings and weights ({cause})") from error


def instantiate(name: str, settings: Mapping[str, Any]) -> Method:
    """Builds a method, and checks what can be told of it without weights."""
    method = method_class(name).from_settings(settings)
    has_keys = hasattr(method, "keys")
    for part in ["rate", "hop_samples", "segment_samples", *["bits", "window_samples"] * has_keys]:
        if not (isinstance(value := getattr(method, part, None), numbers.Integral) and int(value) > 0):
            raise BreachError(f"its {part} must be a whole number above 0, and is {value!r}")
    try:
        hash(method)
    except TypeError:
        raise BreachError("must be hashable; make it a frozen dataclass, with tuples in place of lists") from None
    if isinstance(method, KeyMethod) and method.bits > MAX_KEY_BITS:
        raise BreachError(f"its keys may have {MAX_KEY_BITS} bits at most, and have {method.bits}")
    if isinstance(method, VectorMethod):
        scale = scale_of(method)
        if not (0 < scale.baseline < scale.same_audio < 1 and scale.clip_stride >= 1):
            raise BreachError("needs 0 < baseline < same_audio < 1, and a clip_stride of 1 or more")
    return method


def check_params(params: Any) -> None:
    """Checks that weights can be stored, and come back as they were."""
    if not isinstance(params, dict):
        raise BreachError(f"its weights must be nested dicts of arrays, and hold a {type(params).__name__}")
    for name, value in params.items():
        if not isinstance(name, str) or "/" in name:
            raise BreachError(f"the names of its weights must be text without '/', and one is {name!r}")
        if not hasattr(value, "dtype"):
            check_params(value)


def check_outputs(method: Method, params: Params, run: bool) -> None:
    """Traces the method on a short noise. To `run` it too takes a compilation, and checks the values."""
    length = method.segment_samples + (TRIED_SEGMENTS - 1) * method.hop_samples
    noise = np.random.default_rng(0).uniform(-1, 1, (2, length)).astype(np.float32)
    if isinstance(method, HostMethod):
        if not method.is_same_function(params):
            raise BreachError("its function gives other vectors than the one that this model was made with")
    elif isinstance(method, KeyMethod):
        slots = _outputs(lambda params, samples: batched_keys(method, params, samples, False), run, params, noise[0])
        _check_slots(slots, method.bits, run)
    else:
        assert isinstance(method, VectorMethod)
        tracks = _outputs(lambda params, samples: method.embed(params, samples, 1), run, params, noise)
        clips = _outputs(lambda params, samples: embed_query(method, params, samples, 2), run, params, noise)
        _check_embedding(tracks, 1, run)
        _check_embedding(clips, 2, run)
        if [column.shape[-1] for column in tracks] != [column.shape[-1] for column in clips]:
            raise BreachError("embed and embed_query must give vectors and codes of the same sizes")


def _outputs(function: Callable[[Params, Any], Any], run: bool, *inputs: Any) -> Any:
    """Gives a function's values, or without `run` their shapes.

    A callback is refused. On a CPU it runs on one of XLA's threads, of which there is one for each core. It then waits
    for its arguments, whose copying is queued on the same threads. Once each thread holds a callback, none can go on.
    """
    traced = jax.jit(function, compiler_options=deadlock.compiler_options()).trace(*inputs)
    if any(name in str(traced.jaxpr) for name in ("pure_callback[", "io_callback[")):
        raise BreachError(
            "calls back to the host from JAX, which can deadlock XLA's threads; give that function to "
            "afp_jax.methods.from_function instead"
        )
    return jax.device_get(traced.lower().compile()(*inputs)) if run else traced.out_info


def _check_embedding(embedding: Any, stride: int, has_values: bool) -> None:
    if not isinstance(embedding, Embedding):
        raise BreachError("embed must give an afp_jax.methods.Embedding, as Embedding.without_codes(vectors) is")
    wanted = 2, -(-TRIED_SEGMENTS // stride)
    for name, column in embedding._asdict().items():
        if (shape := getattr(column, "shape", ()))[:-1] != wanted:
            raise BreachError(
                f"for 2 sounds of {TRIED_SEGMENTS} segments at a stride of {stride}, embed must give {name} of shape "
                f"({wanted[0]}, {wanted[1]}, size), and gave {shape}"
            )
    if embedding.relaxed_codes.shape[-1] > MAX_CODE_BITS:
        raise BreachError(f"its codes may have {MAX_CODE_BITS} bits at most")
    if has_values:
        lengths = np.linalg.norm(np.asarray(embedding.vectors, np.float32), axis=-1).ravel()
        if not abs((worst := lengths[np.abs(lengths - 1).argmax()]) - 1) < 0.02:
            raise BreachError(f"embed must give unit vectors, as l2_normalize does, and gave one of length {worst:.3g}")


def _check_slots(slots: Any, bits: int, has_values: bool) -> None:
    if not isinstance(slots, KeySlots):
        raise BreachError("keys must give an afp_jax.methods.KeySlots")
    hops, keys, filled = slots
    has_types = hops.dtype.kind in "iu" and keys.dtype.kind == "i" and filled.dtype.kind == "b"
    if not (has_types and keys.ndim == 2 and keys.shape == filled.shape and hops.shape == keys.shape[:1]):
        raise BreachError("keys must give integer hops [anchors], int32 keys [anchors, fanout], and a mask like them")
    if has_values and np.any(keys[filled] >> bits):
        raise BreachError(f"its keys must lie from 0 to {2**bits - 1}, since it declares {bits} bits")
