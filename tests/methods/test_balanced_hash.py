from pathlib import Path

import jax
import numpy as np
import pytest

from afp_jax.methods.balanced_hash import BalancedHash
from afp_jax.methods.saved import SavedModel
from afp_jax.training import config as configs
from afp_jax.training.batches import Batcher

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.py")), ids=lambda path: path.stem)
def test_every_config_builds_a_model_with_a_hop_of_100_ms(path):
    config = configs.load(str(path), {})
    method = BalancedHash.from_settings(config.model.to_dict())
    samples = jax.ShapeDtypeStruct((3, Batcher.from_config(config, method).kept), np.float32)
    params = jax.eval_shape(method.init, jax.random.key(0))
    embedding = jax.eval_shape(lambda *inputs: method.embed(*inputs, config.data.stride_hops), params, samples)
    assert embedding.relaxed_codes.shape == (3, config.data.segments, 16)
    assert method.hop_samples / method.rate == 0.1


def test_the_shipped_model_is_the_one_that_the_recipe_describes():
    assert SavedModel.find("balanced-hash").settings == BalancedHash.default_config().model.to_dict()


def test_the_code_losses_reach_the_encoder_only_by_their_share():
    config = configs.load(str(CONFIGS / "smoke.py"), {"model.encoder.layers": "0"})
    method = BalancedHash.from_settings(config.model.to_dict())
    params = jax.jit(method.init)(jax.random.key(0))
    references, clips = np.random.default_rng(0).standard_normal((2, 6, 8000), np.float32)

    @jax.jit
    def gradients(share):
        def code_losses(params):
            settings = type(config)({**config.loss.to_dict(), "code_gradient": share})
            total, parts = method.loss(params, jax.random.key(0), references, clips, 1, settings)
            return total - parts["vector_loss"]

        found = jax.grad(code_losses)(params)
        return found["encoder"]["projection"]["kernel"], found["quantizer"]["linear"]["kernel"]

    (encoder, quantizer), (damped_encoder, damped_quantizer) = gradients(1.0), gradients(0.25)
    assert np.abs(encoder).max() > 0.01
    np.testing.assert_allclose(damped_encoder, encoder / 4, atol=1e-4)
    np.testing.assert_allclose(damped_quantizer, quantizer, atol=1e-4)
