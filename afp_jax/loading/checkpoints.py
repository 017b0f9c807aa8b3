"""Reads the weights in a run's checkpoint as a model. It has no calibration, so its confidence is the default one."""

import contextlib
import json
import os

from afp_jax.errors import ModelError
from afp_jax.machine import hardware, remote
from afp_jax.methods.saved import SavedModel

CONFIG_FILE = "config.json"
CHECKPOINTS_FOLDER = "checkpoints"


def is_checkpoint(name: str | os.PathLike[str]) -> bool:
    """Tells whether a path has the form `WORKDIR/checkpoints/STEP`, in a run that exists."""
    folder = _absolute(name)
    return folder.parent.name == CHECKPOINTS_FOLDER and remote.exists(folder.parent.parent / CONFIG_FILE)


def steps(workdir: str | os.PathLike[str]) -> list[int]:
    """Lists the steps of a run's whole checkpoints, in order. Orbax gives an unfinished one a longer name."""
    folder = remote.locate(workdir) / CHECKPOINTS_FOLDER
    return sorted(int(one.name) for one in folder.iterdir() if one.name.isdecimal()) if folder.is_dir() else []


def latest(workdir: str | os.PathLike[str]) -> "remote.AnyPath | None":
    """Gives the folder of a run's last checkpoint, if this is a run that has one."""
    with contextlib.suppress(OSError, IndexError):
        return remote.locate(workdir) / CHECKPOINTS_FOLDER / str(steps(workdir)[-1])
    return None


def read(name: str | os.PathLike[str]) -> SavedModel:
    """Reads a checkpoint onto the host, whatever devices saved it."""
    import jax
    import numpy as np
    import orbax.checkpoint as ocp
    from etils import epath

    from afp_jax.methods import fingerprinter, recipe

    folder = _absolute(name)
    workdir = folder.parent.parent
    if not remote.exists(folder):
        kept = ", ".join(map(str, steps(workdir))) or "none"
        raise ModelError(f"{name}: no such checkpoint; the run has {kept}, and config.keep_checkpoints keeps more")
    hardware.take_memory_as_needed()
    try:
        config = json.loads((workdir / CONFIG_FILE).read_bytes())
        method, settings = config["method"], recipe.stored_settings(config["method"], config["model"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ModelError(f"{workdir / CONFIG_FILE}: not the config of an afp-jax run") from error
    try:
        # The handler is named here, and is never one that the checkpoint's own metadata asks for.
        with contextlib.closing(ocp.PyTreeCheckpointHandler()) as handler:
            state = epath.Path(folder) / "default"
            wanted = {"params": handler.metadata(state).tree["params"]}
            on_host = jax.tree.map(lambda _: ocp.RestoreArgs(restore_type=np.ndarray), wanted)
            arguments = ocp.args.PyTreeRestore(wanted, restore_args=on_host, partial_restore=True)
            params = handler.restore(state, args=arguments)["params"]
    except Exception as error:  # Orbax and TensorStore have no error type for a damaged file.
        hardware.raise_if_machine_fault(error)
        raise ModelError(f"{name}: the checkpoint is damaged, or is still being written") from error
    return SavedModel(method, settings, {}, fingerprinter.serialize(params))


def _absolute(name: str | os.PathLike[str]) -> remote.AnyPath:
    return remote.locate(name if remote.is_remote(name) else os.path.abspath(os.path.expanduser(name)))
