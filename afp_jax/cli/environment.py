"""Settings of the process that suit a command, and that a library must leave to its caller."""

import contextlib
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator

from tqdm import tqdm

from afp_jax.machine import process
from afp_jax.text import plain


def prepare_process() -> None:
    """Call before JAX is imported."""
    gc.set_threshold(50_000)  # Imports make many objects and little garbage. Collecting often would slow them.
    process.tune()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if "--verbose" not in sys.argv:
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        warnings.simplefilter("ignore")


@contextlib.contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Shows the package's log on standard error, a line for each message."""
    logger, handler = logging.getLogger("afp_jax"), _Messages()
    before = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]


def keep_libraries_off_stdout(verbose: bool) -> None:
    """Gloo reports its connections there, among the results. Python's own output keeps its way."""
    sys.stdout.flush()
    results = os.dup(1)
    os.dup2(2 if verbose else os.open(os.devnull, os.O_WRONLY), 1)
    sys.stdout = sys.__stdout__ = os.fdopen(results, "w", 1, sys.stdout.encoding, sys.stdout.errors)  # type: ignore[misc, assignment]


def show_library_logs(verbose: bool) -> None:
    logging.basicConfig(level=logging.INFO if verbose else logging.ERROR)
    backends = logging.getLogger("jax._src.xla_bridge")
    backends.setLevel(logging.INFO if verbose else logging.WARNING)
    backends.addFilter(_UNUSED_ACCELERATOR)


def unused_accelerator() -> str | None:
    """What to do about a GPU or a TPU that JAX has found and cannot use."""
    return _UNUSED_ACCELERATOR.advice


class _UnusedAccelerator(logging.Filter):
    """Turns JAX's warning that it falls back to the CPU into one that names the extra to install."""

    advice: str | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if "may be present on this machine" in message:
            kind, extra = ("a TPU", "tpu") if "TPU" in message else ("an NVIDIA GPU", "cuda")
            self.advice = f"this machine seems to have {kind}, but JAX uses the CPU; install afp-jax[{extra}]"
        elif "backend failed to initialize" in message:
            self.advice = f"JAX uses the CPU, since the {message.partition('(Set ')[0].rstrip('. ')}; check the driver"
        else:
            return logging.getLogger().isEnabledFor(record.levelno)
        logging.getLogger("afp_jax").warning("%s", self.advice)
        return False


_UNUSED_ACCELERATOR = _UnusedAccelerator()


class _Messages(logging.Handler):
    """One line each, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(label + plain(record.getMessage()), sys.stderr)
