from pathlib import Path

import jax
import numpy as np
import pytest

from afp_jax.methods.balanced_hash import BalancedHash
from afp_jax.training.setup import config as configs

CONFIGS = Path(__file__).parents[2] / "configs"


def test_the_code_losses_reach_the_encoder_only_by_their_share():
    config = configs.load(str(CONFIGS / "smoke.py"), {"model.encoder.layers": "0", "model.prefix_dim": "0"})
    method = BalancedHash.from_settings(config.model.to_dict())
    params = jax.jit(method.init)(jax.random.key(0))
    references, clips = np.random.default_rng(0).standard_normal((2, 6, 16_000), np.float32)

    @jax.jit
    def gradients(share):
        def code_losses(params):
            settings = type(config)({**config.to_dict(), "loss": {**config.loss.to_dict(), "code_gradient": share}})
            total, parts = method.loss(params, jax.random.key(0), references, clips, settings)
            return total - parts["vector_loss"] - config.loss.redundancy_weight * parts["redundancy_loss"]

        found = jax.grad(code_losses)(params)
        return found["encoder"]["projection"]["kernel"], found["quantizer"]["linear"]["kernel"]

    (encoder, quantizer), (damped_encoder, damped_quantizer) = gradients(1.0), gradients(0.25)
    assert np.abs(encoder).max() > 0.01
    np.testing.assert_allclose(damped_encoder, encoder / 4, atol=1e-4)
    np.testing.assert_allclose(damped_quantizer, quantizer, atol=1e-4)


@pytest.mark.slow
def test_only_a_clip_goes_through_the_layers_and_the_papers_config_has_one_path():
    samples = np.random.default_rng(0).standard_normal(17_000, np.float32)
    small = {"model.encoder.layers": "1", "model.encoder.width": "16", "model.encoder.hidden": "16"}
    for name, is_shallow in (("smoke.py", True), ("balanced_hash_paper.py", False)):
        method = BalancedHash.from_settings(configs.load(str(CONFIGS / name), small).model.to_dict())
        params = jax.jit(method.init)(jax.random.key(0))
        layers = {name: one for name, one in params["encoder"].items() if name.startswith("layer_")}
        changed = {**params, "encoder": params["encoder"] | jax.tree.map(lambda weights: weights + 0.1, layers)}
        for embed, ignores_layers in ((jax.jit(method.embed), is_shallow), (jax.jit(method.embed_query), False)):
            before, after = embed(params, samples), embed(changed, samples)
            assert np.allclose(before.vectors, after.vectors) == ignores_layers
            assert before.relaxed_codes.shape[-1] == 16
