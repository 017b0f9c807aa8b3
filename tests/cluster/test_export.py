import functools

import jax
import jax.export
import numpy as np
import pytest

from afp_jax.methods.base import KeyMethod
from afp_jax.methods.registry import METHODS
from afp_jax.training import config as configs
from afp_jax.training import run
from afp_jax.training.mesh import make_mesh
from afp_jax.training.step import initial_state, make_step

pytestmark = pytest.mark.slow
export = functools.partial(jax.export.export, platforms=["tpu", "cuda"])


@pytest.mark.parametrize("name", METHODS)
def test_the_step_and_the_fingerprints_lower_for_tpu_and_cuda(name):
    config = configs.load(name, {"compute_dtype": "bfloat16"})
    (method, batcher), mesh = run.build(config), make_mesh(config.batch_size)
    state = jax.eval_shape(lambda: initial_state(config, method, mesh))
    samples = np.zeros(method.segment_samples + 15 * method.hop_samples, np.float32)
    if isinstance(method, KeyMethod):
        audible = np.ones((len(samples) - method.window_samples) // method.hop_samples + 1, bool)
        fingerprint = jax.jit(lambda params, samples: method.keys(method.tables(params), samples, audible, True))
    else:
        fingerprint = jax.jit(method.embed)
    exported = export(fingerprint)(state.params, samples)
    assert exported.platforms == ("tpu", "cuda")
    assert "bf16" not in exported.mlir_module()
    if state.params:
        step = export(make_step(config, method, batcher, mesh))
        exported = step(state, batcher.shapes(config.batch_size), np.zeros(mesh.size, bool))
        lines = exported.mlir_module().splitlines()
        assert any("dot_general" in line and "bf16" in line for line in lines) != isinstance(method, KeyMethod)
        assert not any("stablehlo.log " in line and "bf16" in line for line in lines)  # The losses' logarithms.
        assert {str(aval.dtype) for aval in exported.out_avals} <= {"float32", "int32", "bool"}
