import functools
import math
import re

import jax
import jax.export
import numpy as np
import pytest

from afp_jax import audio, models
from afp_jax.methods import fingerprinter
from afp_jax.methods.base import KeyMethod
from afp_jax.methods.devices import DeviceMap
from afp_jax.methods.fingerprints import Purpose
from afp_jax.methods.registry import METHODS
from afp_jax.methods.saved import SavedModel
from afp_jax.training.loop.step import initial_state, make_step
from afp_jax.training.mesh import make_mesh
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from tests.sounds import tune

pytestmark = pytest.mark.slow
export = functools.partial(jax.export.export, platforms=["tpu", "cuda"])


class LoweredError(Exception):
    pass


def rounded_products(module):
    """The products whose inputs an accelerator may round."""
    products = (line for line in module.splitlines() if re.search(r"stablehlo\.(dot_general|convolution)", line))
    return [line for line in products if "HIGHEST" not in line]


VECTORS = np.ones((8, 8), np.float32)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: audio.MelSpectrogram(8000, 16, 8, 4, 0.0)(x.ravel()),
        lambda x: models.contrastive_loss(x, x, 0.1),
        lambda x: jax.grad(models.symmetric_contrastive_loss)(x, x, 0.1),
        lambda x: models.balanced_assignment(x, 0.05, 3),
        lambda x: models.omp(x, x, 2),
    ],
    ids=["mel", "loss", "gradient", "sinkhorn", "omp"],
)
def test_a_public_function_keeps_full_precision_in_a_program_of_the_callers(function):
    module = export(jax.jit(function))(VECTORS).mlir_module()
    assert "HIGHEST" in module
    assert rounded_products(module) == []


def test_a_product_that_is_not_pinned_would_be_noticed():
    assert rounded_products(export(jax.jit(lambda x: x @ x))(VECTORS).mlir_module())


def gathered_slices(platform, function, *arguments):
    """Counts the slices that a function gathers on a platform."""
    module = jax.export.export(function, platforms=[platform])(*arguments).mlir_module()
    gathers = re.findall(r"stablehlo\.gather.*slice_sizes = array<i64: ([\d, ]+)>.*-> tensor<([\dx]+)x\w+>", module)
    sizes = ([math.prod(map(int, re.findall(r"\d+", shape))) for shape in gather] for gather in gathers)
    return sum(whole // one for one, whole in sizes)


def test_the_default_step_gathers_no_single_samples_on_a_tpu():
    config = configs.load("balanced-hash", {})
    (method, batcher), mesh = tracing.build(config), make_mesh(config.batch_size)
    state, step = jax.eval_shape(lambda: initial_state(config, method, mesh)), make_step(config, method, batcher, mesh)
    arguments = state, batcher.shapes(config.batch_size), np.zeros(mesh.size, bool)
    tpu, cuda = (gathered_slices(platform, step, *arguments) / config.batch_size for platform in ("tpu", "cuda"))
    assert tpu < batcher.length / 8 < batcher.length < cuda


@pytest.mark.parametrize("name", METHODS)
def test_the_step_and_the_fingerprints_lower_for_tpu_and_cuda(name, monkeypatch):
    config = configs.load(name, {"compute_dtype": "bfloat16"})
    (method, batcher), mesh = tracing.build(config), make_mesh(config.batch_size)
    state = jax.eval_shape(lambda: initial_state(config, method, mesh))
    lowered = []

    def lower(self, blocks):
        if not blocks:
            return []
        lowered.append(export(self._one)(self._params, *blocks[0]).mlir_module())
        raise LoweredError

    monkeypatch.setattr(DeviceMap, "__call__", lower)
    model = fingerprinter.load(SavedModel.find(name), name)
    for purpose in Purpose:
        with pytest.raises(LoweredError):
            model(tune(0, 8), purpose=purpose)
    assert not any("bf16" in module or rounded_products(module) for module in lowered)
    if state.params:
        step = export(make_step(config, method, batcher, mesh))
        exported = step(state, batcher.shapes(config.batch_size), np.zeros(mesh.size, bool))
        lines = exported.mlir_module().splitlines()
        assert any("dot_general" in line and "bf16" in line for line in lines) != isinstance(method, KeyMethod)
        assert not any("stablehlo.log " in line and "bf16" in line for line in lines)  # The losses' logarithms.
        assert rounded_products(exported.mlir_module()) == []
        assert {str(aval.dtype) for aval in exported.out_avals} <= {"float32", "int32", "bool"}
