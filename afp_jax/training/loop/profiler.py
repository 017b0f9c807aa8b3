"""Traces a few steps of a run with JAX's profiler, for XProf, TensorBoard or Perfetto."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
from etils import epath

from afp_jax.training.workdir import PROFILE_FOLDER, write


class Profiler:
    """Traces these `steps` in the first process."""

    def __init__(self, workdir: epath.Path, steps: range) -> None:
        self._folder, self._steps = workdir / PROFILE_FOLDER, range(0) if jax.process_index() else steps
        self._open = contextlib.ExitStack()

    def after(self, step: int, state: object) -> None:
        """Starts or ends the trace, once the step that made `state` has finished."""
        if self._steps and step in (self._steps[0] - 1, self._steps[-1]):
            jax.block_until_ready(state)
            self.close() if step in self._steps else self._open.enter_context(self._tracing())

    def close(self) -> None:
        self._open.close()

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        """XLA writes the trace, and cannot write to a bucket. So the files are copied from a local folder."""
        with tempfile.TemporaryDirectory() as scratch:
            with jax.profiler.trace(scratch):
                yield
            for path in filter(Path.is_file, Path(scratch).rglob("*")):
                write(self._folder / path.relative_to(scratch).as_posix(), path.read_bytes())
