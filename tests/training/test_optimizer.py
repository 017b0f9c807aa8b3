import numpy as np
import optax
import pytest

from afp_jax import TrainingError, load_config
from afp_jax.training.loop.optimizer import make_optimizer, make_schedule

PARAMS = {"encoder": {"layer_0": np.ones((2, 2), np.float32), "norm": np.ones(2, np.float32)}}


def config(steps=100, **settings):
    return load_config({"steps": steps, "optimizer": {"learning_rate": 5e-3, **settings}})


def updates(optimizer, *gradients):
    state, found = optimizer.init(PARAMS), []
    for layer, norm in gradients:
        gradient = {"encoder": {"layer_0": np.full((2, 2), layer, np.float32), "norm": np.full(2, norm, np.float32)}}
        update, state = optimizer.update(gradient, state, PARAMS, value=1.0)
        found.append((float(update["encoder"]["layer_0"][0, 0]), float(update["encoder"]["norm"][0])))
    return found


@pytest.mark.parametrize(("warmup", "decay"), [(0.02, 0.7), (0, 0), (0.6, 1), (1, 0.3)])
def test_the_linear_schedule_is_the_one_that_earlier_runs_began_with(warmup, decay):
    step = np.arange(100)
    expected = 5e-3 * np.minimum((step + 1) / (100 * warmup + 1), (100 - step) / (100 * decay + 1)).clip(max=1)
    np.testing.assert_allclose(make_schedule(config(warmup_share=warmup, decay_share=decay))(step), expected, rtol=1e-4)


def test_the_cosine_schedule_counts_updates_and_not_accumulated_steps():
    schedule = make_schedule(config(400, accumulate=4, schedule="cosine", warmup_share=0, decay_share=0.49))
    expected = 5e-3 * np.concatenate([np.ones(50), (1 + np.cos(np.pi * np.arange(50) / 50)) / 2])
    np.testing.assert_allclose(schedule(np.arange(100)), expected, atol=1e-8)


def test_clipping_scales_the_mean_of_the_accumulated_gradients_of_the_parts_that_train():
    optimizer = make_optimizer(config(accumulate=2, clip_norm=3.0, frozen="encoder/norm"), optax.sgd(1.0))
    assert updates(optimizer, (1, 99), (0, 99), (10, 99), (30, 99)) == [(0, 0), (-0.5, 0), (0, 0), (-1.5, 0)]


@pytest.mark.parametrize("name", ["adamw", "muon", "adagrad"])
def test_weight_decay_spares_a_frozen_part(name):
    ((layer, norm),) = updates(make_optimizer(config(name=name, frozen="*/norm")), (1, 1))
    assert (layer < 0, norm) == (True, 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            dict(frozen="encoder/norm, decoder"),
            "'decoder' matches no weights; the parts are encoder/layer_0, encoder/n",
        ),
        (dict(frozen="encoder"), "leaves no weights to train"),
        (dict(accumulate=3), "accumulate must be a divisor of steps, which is 100"),
        (dict(schedule="step"), "must be linear or cosine"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(TrainingError, match=message):
        make_optimizer(config(**settings)).init(PARAMS)
