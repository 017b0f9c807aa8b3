import pytest
from flax import traverse_util

from afp_jax.cli.main import main
from afp_jax.errors import TrainingError
from afp_jax.methods.recipe import base_ranges
from afp_jax.methods.registry import METHODS, method_class
from afp_jax.training.setup import config as configs


@pytest.mark.parametrize("method", METHODS)
def test_every_number_in_a_recipe_has_a_range_and_every_range_a_setting(method):
    config = method_class(method).default_config()
    values = traverse_util.flatten_dict(config.to_dict(), sep=".")
    ranged = set(base_ranges(config) | method_class(method).ranges(config))
    assert {key for key, value in values.items() if not isinstance(value, bool | str)} - ranged == {"recipe"}
    assert ranged <= set(values)


@pytest.mark.parametrize(
    ("method", "key", "value", "allowed"),
    [
        ("balanced-hash", "loss.sinkhorn_epsilon", "0", "above 0"),
        ("balanced-hash", "loss.temperature", "nan", "above 0"),
        ("balanced-hash", "loss.prefix_weight", "0", "above 0"),
        ("balanced-hash", "model.quantizer.bits", "64", "from 2 to 28"),
        ("ush", "model.bits", "32", "from 1 to 31"),
        ("ush", "model.bits", "40", "from 1 to 31"),
        ("ush", "model.hidden", "19,0", "1 or more"),
        ("lstm-autoencoder", "loss.alpha", "71.89", "from 0 to 1"),
        ("landmarks", "model.min_gap_frames", "0", "from 1 to 63"),
        ("landmarks", "model.min_gap_frames", "64", "from 1 to 63"),
        ("dictionary", "model.min_gap_frames", "0", "from 1 to 32"),
        ("dictionary", "model.min_gap_frames", "33", "from 1 to 32"),
        ("dictionary", "data.speech_pattern", "(", "a regular expression"),
    ],
)
def test_a_setting_out_of_range_is_named_with_its_range(method, key, value, allowed):
    with pytest.raises(TrainingError, match=f"config.{key} must be {allowed}"):
        configs.load(method, {key: value})


@pytest.mark.parametrize(("segments", "stride"), [("3", "1"), ("4", "2")])
def test_a_block_must_be_whole_neighbouring_segments(segments, stride):
    with pytest.raises(TrainingError, match="hrr_block must be"):
        configs.load("nafp", {"loss.hrr_block": "2", "data.segments": segments, "data.stride_hops": stride})


def test_all_faults_are_named_at_once_before_the_music_is_looked_for(tmp_path, capsys):
    faults = ["--config.loss.alpha=71.89", "--config.batch_size=0"]
    assert main(["train", "--config=lstm-autoencoder", "--music=nowhere", f"--workdir={tmp_path / 'run'}", *faults])
    (line,) = capsys.readouterr().err.splitlines()
    assert "config.batch_size must be 1 or more, and is 0; " in line
    assert "config.loss.alpha must be from 0 to 1, and is 71.89" in line
    assert not (tmp_path / "run").exists()
