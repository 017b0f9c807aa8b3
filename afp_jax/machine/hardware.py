"""Starts JAX on this host's devices, and tells a fault of the machine from a fault of an input."""

import collections
import contextlib
import importlib.metadata
import os
import types
from collections.abc import Iterator

from afp_jax.errors import AfpError, MachineError
from afp_jax.machine import forks


def take_memory_as_needed() -> None:
    """By default JAX takes three quarters of a GPU's memory when it starts, which only training has a use for."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def start() -> None:
    """Starts JAX's backends, if that has not happened yet.

    Raises:
      MachineError: A device that JAX was told to use is missing, or its driver does not work.
    """
    import jax

    forks.require_working_jax()
    extras = {"gpu": "cuda", "cuda": "cuda", "tpu": "tpu"}
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # Where no platform that is asked for has a device, JAX asserts.
        asked, cause = jax.config.values["jax_platforms"], first_line(error) or "it finds no such device"
        if not asked:
            raise MachineError(f"JAX cannot start ({cause}); set JAX_PLATFORMS=cpu to run on the CPU") from error
        extra = extras.get(asked.partition(",")[0])
        remedy = f"check the driver and install afp-jax[{extra}], or " if extra else ""
        raise MachineError(
            f"JAX cannot start on JAX_PLATFORMS={asked} ({cause}); {remedy}set JAX_PLATFORMS=cpu to run on the CPU"
        ) from error


def describe(whole_cluster: bool = False) -> str:
    """The devices of this host or of all hosts, as in "4 NVIDIA L4 devices on 2 hosts"."""
    import jax

    start()
    devices = jax.devices() if whole_cluster else jax.local_devices()
    kinds = collections.Counter("CPU" if one.platform == "cpu" else one.device_kind for one in devices)
    hosts = len({device.process_index for device in devices})
    listed = " and ".join(f"{count} {kind} device{'s' * (count > 1)}" for kind, count in kinds.items())
    return f"{listed} on {hosts} hosts" if hosts > 1 else listed


def versions() -> str:
    """Names the versions of the libraries that a bug report needs."""

    def version(name: str) -> str:
        try:
            return importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            return "missing"

    libraries = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy")
    return ", ".join(f"{name} {version(name)}" for name in libraries)


def raise_if_machine_fault(error: Exception) -> None:
    """Call this first wherever any error is taken for the fault of a file or a setting.

    Raises:
      MachineError: The error comes from exhausted memory, or from libraries that do not work together.
    """
    if isinstance(error, MachineError):
        raise error
    if isinstance(error, MemoryError) or str(error).startswith("RESOURCE_EXHAUSTED"):
        cause = first_line(error).removeprefix("RESOURCE_EXHAUSTED: ") or "no more can be allocated"
        raise MachineError(
            f"the memory is exhausted ({cause}); close other programs, or train with a smaller config.batch_size"
        ) from error
    is_missing_name = isinstance(error, AttributeError) and isinstance(error.obj, types.ModuleType)
    if is_missing_name or isinstance(error, ImportError):
        raise _broken_library(error) from error


@contextlib.contextmanager
def naming_faults() -> Iterator[None]:
    """Raises a `MachineError` in place of an error that is the machine's fault. Our own errors pass as they are."""
    try:
        yield
    except AfpError:
        raise
    except Exception as error:
        raise_if_machine_fault(error)
        raise


def require_working_flax() -> None:
    """Traces the smallest of models. If that fails too, no model's settings or weights are to blame."""
    try:
        import jax
        from flax import linen

        jax.eval_shape(linen.Dense(1).init, jax.random.key(0), jax.numpy.zeros(1))
    except Exception as error:  # Whatever it is, no input has caused it.
        raise _broken_library(error) from error


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def _broken_library(error: Exception) -> MachineError:
    return MachineError(
        f"a library is broken or does not suit the others ({type(error).__name__}: {first_line(error)}); "
        f"upgrade or reinstall it, starting with `pip install --upgrade flax` (here are {versions()})"
    )
