"""Orbax checkpoints of a run, and the request to stop that a scheduler sends. Every process must make each call."""

import contextlib
import signal
import threading
from collections.abc import Iterator

import orbax.checkpoint as ocp
from etils import epath

from afp_jax.errors import TrainingError
from afp_jax.loading.checkpoints import CHECKPOINTS_FOLDER
from afp_jax.machine import hardware
from afp_jax.machine.remote import is_remote
from afp_jax.training.loop.step import State


def open_checkpoints(workdir: epath.Path, kept: int) -> ocp.CheckpointManager:
    """Opens a run's checkpoints, of which the last `kept` stay. With 0, all do."""
    options = ocp.CheckpointManagerOptions(
        preservation_policy=ocp.checkpoint_managers.LatestN(kept or None), cleanup_tmp_directories=True
    )
    folder = workdir / CHECKPOINTS_FOLDER
    return ocp.CheckpointManager(folder if is_remote(folder) else folder.resolve(), options=options)


def save(checkpoints: ocp.CheckpointManager, step: int, state: State) -> None:
    checkpoints.save(step, args=ocp.args.StandardSave(state), force=True)
    checkpoints.wait_until_finished()  # The next step donates these buffers.


def restore(checkpoints: ocp.CheckpointManager, template: State) -> State:
    """The latest, laid out like `template` whatever devices saved it."""
    try:
        return checkpoints.restore(checkpoints.latest_step(), args=ocp.args.StandardRestore(template))
    except Exception as error:  # Orbax and TensorStore have no error type for a damaged file.
        hardware.raise_if_machine_fault(error)
        folder = checkpoints.directory / str(checkpoints.latest_step())
        raise TrainingError(f"{folder}: cannot be restored; delete it to resume from the checkpoint before") from error


@contextlib.contextmanager
def catching_sigterm() -> Iterator[threading.Event]:
    """An event that SIGTERM sets. Orbax's own handling works only under `jax.distributed`."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked
        return
    before = signal.signal(signal.SIGTERM, lambda *_: asked.set())
    try:
        yield asked
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
