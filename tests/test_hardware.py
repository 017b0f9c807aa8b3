"""A fault of the machine is named as that, and never blamed on a model or a config."""

import logging
import os
import subprocess
import sys

import flax.linen
import jax
import numpy as np
import pytest

from afp_jax import Index
from afp_jax.checks import doctor
from afp_jax.cli import environment
from afp_jax.cli.main import main
from afp_jax.errors import MachineError
from afp_jax.methods.fingerprinter import VectorFingerprinter
from afp_jax.methods.fingerprints import Keys, Vectors
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing


@pytest.mark.slow
@pytest.mark.parametrize("command", ["search", "doctor", "train"])
def test_a_missing_device_is_named(command, tmp_path, shared_index, music):
    flags = {"search": [f"--index={shared_index.path}", music], "train": [f"--music={music}", f"--workdir={tmp_path}"]}
    line = [sys.executable, "-m", "afp_jax", command, *flags.get(command, [])]
    done = subprocess.run(line, env={**os.environ, "JAX_PLATFORMS": "cuda"}, capture_output=True, text=True)
    last = (done.stdout + done.stderr).splitlines()[-1]
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "JAX cannot start on JAX_PLATFORMS=cuda" in last
    assert "afp-jax[cuda]" in last


def _raise(error):
    raise error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: jax.core.no_such_function, "a library is broken .*AttributeError"),
        (lambda: _raise(TypeError("got an unexpected keyword argument")), "a library is broken .*TypeError"),
        (lambda: _raise(MemoryError()), "the memory is exhausted"),
        (lambda: _raise(jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: 9 GB")), r"the memory is exhausted \(9 GB\)"),
    ],
    ids=["removed name", "changed arguments", "host memory", "device memory"],
)
def test_a_broken_library_and_exhausted_memory_are_named(tmp_path, monkeypatch, fault, cause):
    monkeypatch.setattr(flax.linen.Module, "param", lambda *_, **__: fault())
    jax.clear_caches()
    with pytest.raises(MachineError, match=cause):
        Index.create(tmp_path / "index")
    with pytest.raises(MachineError, match=cause):
        tracing.build(configs.load("balanced-hash", {}))


def test_memory_that_runs_out_in_the_middle_of_a_command_gets_one_sentence(shared_index, music, monkeypatch, capsys):
    monkeypatch.setattr(VectorFingerprinter, "_run", lambda *_: _raise(MemoryError()))
    assert main(["search", f"--index={shared_index.path}", str(music / "0.wav")]) == 1
    assert capsys.readouterr().err.startswith("error: the memory is exhausted")


@pytest.mark.parametrize(
    ("gpus", "tpus", "advice"),
    [(True, 0, "an NVIDIA GPU, but JAX uses the CPU; install afp-jax[cuda]"), (False, 4, "install afp-jax[tpu]")],
)
def test_an_accelerator_that_jax_cannot_use_is_shown_with_the_extra(monkeypatch, capsys, gpus, tpus, advice):
    from jax._src import hardware_utils, xla_bridge

    jax.devices()
    monkeypatch.setattr(hardware_utils, "has_visible_nvidia_gpu", lambda: gpus)
    monkeypatch.setattr(hardware_utils, "num_available_tpu_chips_and_device_id", lambda: (tpus, None))
    monkeypatch.setattr(environment._UNUSED_ACCELERATOR, "advice", None)
    monkeypatch.setattr(logging.getLogger(), "level", logging.ERROR)
    with environment.messages_on_stderr():
        environment.show_library_logs(verbose=False)
        xla_bridge._suggest_missing_backends()
    assert capsys.readouterr().err == f"warning: {environment.unused_accelerator()}\n"
    assert environment.unused_accelerator().endswith(advice)


def test_a_search_takes_gpu_memory_only_as_needed_unless_the_user_says_otherwise(shared_index, music, monkeypatch):
    for given, expected in (("true", "true"), (None, "false")):
        monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", given or "")
        if given is None:
            monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
        Index.open(shared_index.path).search(music / "0.wav")
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == expected


def test_the_doctor_fails_a_device_that_rounds_and_a_workdir_that_cannot_be_written(tmp_path, monkeypatch, capsys):
    def fingerprints(method, device):
        vector = [1.0, 0.0] if device.platform == "cpu" else [0.99, 0.14]
        return Vectors(np.arange(1), np.array([vector]), np.zeros((1, 0)))

    class Accelerator:
        platform, device_kind, process_index = "tpu", "TPU v5", 0

    local_devices = jax.local_devices
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: local_devices() if backend else [Accelerator()])
    monkeypatch.setattr(doctor, "_fingerprints", fingerprints)
    monkeypatch.setattr(doctor, "_train_briefly", lambda: "left out")
    (tmp_path / "file").touch()
    assert main(["doctor", f"--workdir={tmp_path}/file/run"]) == 1
    workdir, compared = (line for line in capsys.readouterr().out.splitlines() if line.startswith("FAILED"))
    assert "cannot write there (Not a directory); use a folder" in workdir
    assert "on TPU v5 agree with the CPU's only to 0.9900; index and search with JAX_PLATFORMS=cpu" in compared


def test_keys_agree_as_far_as_both_runs_have_them_at_the_same_hops():
    keys = Keys(np.arange(4), np.array([5, 6, 7, 8]))
    assert doctor.agreement(keys, Keys(np.array([0, 1, 3]), np.array([5, 6, 7]))) == 0.5


def test_a_loader_that_is_slower_than_the_devices_gets_advice():
    assert str(doctor.Rates(100, step_seconds=0.1, cropping_seconds=0.25)).endswith("loader_processes to 3 or more")
    assert str(doctor.Rates(100, step_seconds=0.25, cropping_seconds=0.1)).endswith("crops 1,000")
