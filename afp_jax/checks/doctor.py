"""Checks that a machine or a cluster can fingerprint and train, before a long run is spent on it."""

import dataclasses
import importlib.metadata
import platform
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import soundfile
from etils import epath

from afp_jax.audio.simulation import tunes
from afp_jax.errors import AfpError, MachineError
from afp_jax.machine import cluster, hardware
from afp_jax.matching.key_scores import occur
from afp_jax.methods import fingerprinter
from afp_jax.methods.fingerprints import Fingerprints, Keys
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.methods.saved import SavedModel

COMPARED_METHODS = (DEFAULT_METHOD, "lstm-autoencoder", "dictionary")  # Rounding shows most in the last two.


@dataclasses.dataclass(frozen=True)
class Examination:
    """What the doctor asks of a machine.

    Attributes:
      same_vectors: Two devices that both use float32 give vectors with at least this cosine.
      same_keys: They also agree in this share of their keys.
      timed_steps: The training steps that are timed, after the one that compiles.
      crops_per_device: Each device's share of their batch. More would time them better, and take more memory.
    """

    same_vectors: float = 0.999
    same_keys: float = 0.995
    timed_steps: int = 3
    crops_per_device: int = 16


EXAMINATION = Examination()


class Check(NamedTuple):
    """The outcome of one check."""

    name: str
    passed: bool
    detail: str  # This says what was found. After a failure, it also says what to do.


def examine(workdir: epath.Path | None, unused_accelerator: Callable[[], str | None]) -> Iterator[Check]:
    """Each check as it ends. In a cluster, every process must call this."""
    ours = f"afp-jax {importlib.metadata.version('afp-jax')}, Python {platform.python_version()}"
    yield Check("versions", True, f"{ours}, {hardware.versions()}, {platform.platform()}")
    yield (devices := _run("devices", lambda: hardware.describe(whole_cluster=True)))
    if not devices.passed:
        return
    if advice := unused_accelerator():
        yield Check("accelerator", False, advice)
    if cluster.has_joined():
        yield _run("hosts", _meet)
    if workdir is not None:
        yield _run("workdir", lambda: _try_workdir(workdir))
    yield _run("fingerprints", compare_devices)
    yield _run("training", _train_briefly)


def agreement(ours: Fingerprints, theirs: Fingerprints) -> float:
    """The least cosine between two runs' vectors, or the share of their keys that both have."""
    if isinstance(ours, Keys) and isinstance(theirs, Keys):
        return float(occur(ours, theirs, jitter=0).sum() / max(1, len(ours.keys), len(theirs.keys)))
    assert not isinstance(ours, Keys)
    assert not isinstance(theirs, Keys)
    return float(np.vecdot(ours.vectors, theirs.vectors).min()) if np.array_equal(ours.hops, theirs.hops) else 0.0


def _run(name: str, check: Callable[[], str]) -> Check:
    try:
        try:
            return Check(name, True, check())
        except Exception as error:
            hardware.raise_if_machine_fault(error)
            raise
    except AfpError as error:
        return Check(name, False, str(error))


def _meet() -> str:
    versions = cluster.exchange(hardware.versions().encode())
    if other := next((number for number, theirs in enumerate(versions) if theirs != versions[0]), None):
        raise MachineError(f"process {other} has {versions[other].decode()}; install the same versions on every host")
    return f"all {len(versions)} processes meet, with the same versions"


def _try_workdir(workdir: epath.Path) -> str:
    from afp_jax.training.workdir import require_shared, share_compiled_code

    require_shared(workdir)
    if cluster.has_joined():  # The later checks then compile as a run would.
        share_compiled_code(workdir)
    return f"{workdir} can be written" + " by every process, and they all see the same folder" * cluster.has_joined()


def compare_devices(methods: Sequence[str] = COMPARED_METHODS) -> str:
    """Holds the last device's fingerprints against the CPU's."""
    device, found = jax.local_devices()[-1], []
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise MachineError("JAX_PLATFORMS leaves no CPU to compare with; add `,cpu` to it") from None
    for method in methods:
        ours = _fingerprints(method, device)
        if device == cpu:
            return f"{len(ours.hops)} were made on the CPU, and there is no other device to compare them with"
        alike = agreement(ours, _fingerprints(method, cpu))
        if not alike >= (EXAMINATION.same_keys if isinstance(ours, Keys) else EXAMINATION.same_vectors):
            raise MachineError(
                f"those of {method} on {device.device_kind} agree with the CPU's only to {alike:.4f}; index and search "
                "with JAX_PLATFORMS=cpu, and report this"
            )
        found.append(f"{method} to {alike:.4f}")
    return f"device {device.id} agrees with the CPU: {', '.join(found)}"


def _fingerprints(method: str, device: jax.Device) -> Fingerprints:  # type: ignore[name-defined]
    with jax.default_device(device):
        model = fingerprinter.load(SavedModel.find(method), method)
        return model(tunes.tune(0, 8, model.rate))


def _train_briefly() -> str:
    """Takes steps of the default recipe on synthetic sound, with a small batch."""
    from afp_jax.training import mesh
    from afp_jax.training.data import corpus
    from afp_jax.training.loop import step
    from afp_jax.training.setup import config as configs
    from afp_jax.training.setup import tracing

    sizes = {"batch_size": str(EXAMINATION.crops_per_device * jax.device_count()), "data.synthetic_count": "4"}
    config = configs.load(DEFAULT_METHOD, sizes)
    (method, batcher), devices = tracing.build(config), mesh.make_mesh(config.batch_size)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(2):  # One is held out.
            soundfile.write(Path(folder, f"{seed}.wav"), tunes.tune(seed, 20, method.rate), method.rate)
        sounds, _ = corpus.load(corpus.Folders(epath.Path(folder)), config.data, method.rate, lambda _: None)
    rows, began = mesh.own_rows(devices, config.batch_size), time.perf_counter()
    crops = [batcher.crop(sounds, (0, number), rows) for number in range(1 + EXAMINATION.timed_steps)]
    cropping_seconds = (time.perf_counter() - began) / len(crops)

    with cluster.together():
        state = step.initial_state(config, method, devices)
        train_step = step.make_step(config, method, batcher, devices)
        requests, ended = mesh.assemble(devices, np.zeros(jax.local_device_count(), bool)), []
        for crop in crops:  # The first step also compiles.
            state, metrics, _ = train_step(state, mesh.assemble(devices, crop), requests)
            if not np.isfinite(float(metrics["loss"])):
                raise MachineError("the loss is not finite; check the driver, and report this")
            ended.append(time.perf_counter())
    rates = Rates(
        config.batch_size * config.data.segments, (ended[-1] - ended[0]) / EXAMINATION.timed_steps, cropping_seconds
    )
    return str(rates)


@dataclasses.dataclass(frozen=True)
class Rates:
    """The time that the devices take for a batch of `pairs`, and that one loader on each host takes to crop it."""

    pairs: int
    step_seconds: float
    cropping_seconds: float

    def __str__(self) -> str:
        steps, loader = self.pairs / self.step_seconds, self.pairs / self.cropping_seconds
        advice = f"; set config.loader_processes to {np.ceil(steps / loader):.0f} or more" if steps > loader else ""
        return (
            f"the devices train {steps:,.0f} pairs a second, and one loader for each host crops {loader:,.0f}{advice}"
        )
