"""The files of a run, on a disk or in a bucket. Of several processes, only the first writes them."""

import contextlib
import json
import logging
import secrets
import time
from collections.abc import Mapping
from typing import Any

import jax
from etils import epath

from afp_jax.errors import TrainingError
from afp_jax.machine import cache, cluster, remote

log = logging.getLogger("afp_jax")

AUDIO_FILE = "audio.json"
METRICS_FILE = "metrics.jsonl"
TENSORBOARD_FOLDER = "tensorboard"
COMPILED_FOLDER = "compiled"
PROFILE_FOLDER = "profile"
SHARING_SECONDS = 10  # A network disk may take this long to show one host a file that another has written.


def write(path: epath.Path, contents: bytes) -> None:
    """Writes a whole file, in the first process alone."""
    if jax.process_index() == 0:
        remote.write(path, contents)


def write_json(path: epath.Path, value: object) -> None:
    write(path, json.dumps(value, indent=2).encode() + b"\n")


def _read_metrics(workdir: epath.Path) -> list[dict[str, float]]:
    """Reads the lines of `metrics.jsonl`, without one that a crash has cut short."""
    path = workdir / METRICS_FILE
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith(b"}\n")]


def share_compiled_code(workdir: epath.Path) -> None:
    """JAX writes its compilation cache from the first process alone, so one on each host's disk helps no other."""
    from jax.experimental.compilation_cache import compilation_cache

    if jax.config.values["jax_compilation_cache_dir"] == str(cache.private_folder()):
        compilation_cache.set_cache_dir(str(workdir / COMPILED_FOLDER))
        compilation_cache.reset_cache()
    # On a GPU, XLA keeps its autotuning under that cache, and XLA cannot write to a bucket.
    if remote.is_remote(jax.config.values["jax_compilation_cache_dir"] or ""):
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")


def require_shared(workdir: epath.Path) -> None:
    """Each process writes a file and looks for the first one's. Without this, a checkpoint would wait for ever."""
    own, fault = workdir / f".probe-{secrets.token_hex(8)}", ""
    try:
        workdir.mkdir(parents=True, exist_ok=True)
        own.write_bytes(b"")
    except OSError as error:
        fault = f"cannot write there ({error.strerror or error})"
    exchange = cluster.exchange if cluster.has_joined() else lambda message: [message]
    names, deadline = exchange(b"" if fault else own.name.encode()), time.monotonic() + SHARING_SECONDS
    while all(names) and not fault and not (workdir / names[0].decode()).exists():
        time.sleep(0.2)
        fault = "does not see what process 0 writes there" if time.monotonic() > deadline else ""
    faults = exchange(fault.encode())
    with contextlib.suppress(OSError):
        own.unlink()
    for number, found in enumerate(faults):
        if found:
            raise TrainingError(
                f"{workdir}: process {number} {found.decode()}; use a folder or a bucket that every host can write to"
            )


class MetricsLog:
    """`metrics.jsonl`, and TensorBoard's events if tensorboardX is installed."""

    def __init__(self, workdir: epath.Path, step: int) -> None:
        """Drops the lines after `step`, which a run wrote after its last checkpoint and will write again."""
        self._path, self._board = workdir / METRICS_FILE, _open_board(workdir / TENSORBOARD_FOLDER, step)
        self.lines = [line for line in _read_metrics(workdir) if line["step"] <= step]
        self._text = b"".join(map(_encoded, self.lines))
        write(self._path, self._text)

    def write(self, step: int, metrics: Mapping[str, float]) -> None:
        self.lines.append({"step": step, **metrics})
        self._text += _encoded(self.lines[-1])
        write(self._path, self._text)  # A bucket cannot append.
        for name, value in metrics.items() if self._board else ():
            self._board.add_scalar(name, value, step)

    def close(self) -> None:
        if self._board:
            self._board.close()


def _encoded(line: Mapping[str, float]) -> bytes:
    return json.dumps(line).encode() + b"\n"


def _open_board(folder: epath.Path, step: int) -> Any:
    try:
        import tensorboardX
    except ImportError:
        return None
    try:
        return tensorboardX.SummaryWriter(str(folder), purge_step=step + 1) if jax.process_index() == 0 else None
    except ImportError as error:  # It needs a client library of its own for a bucket.
        log.warning("%s: TensorBoard's events are not written: %s", folder, error)
        return None
