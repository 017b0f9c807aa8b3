"""Usage: afp train [--config=METHOD|FILE] [--config.KEY=VALUE]... --music=DIR [--speech=DIR]
                 [--noise=DIR --rooms=DIR --mics=DIR] [--validation=DIR] [--recalibrate=MODEL] --workdir=DIR

Trains a model, calibrates its confidence on held-out tracks, and exports it into the workdir. The same command
resumes a run that was stopped, and with more steps it extends one that has finished. Use the result with
`afp index --model=WORKDIR`.

Example:
  afp train --config.steps=2000 --music=~/Music --workdir=runs/mine
"""

import re
from collections.abc import Sequence

from absl import flags

from afp_jax.cli import common, output
from afp_jax.machine import cluster
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.methods.saved import MODEL_FOLDER

_OVERRIDE = re.compile(r"--?(config\.[\w.]+)")


def define_flags(values: flags.FlagValues) -> None:
    config_help = "A method, for the recipe of its shipped weights, or a Python file. --config.KEY=VALUE sets one key."
    flags.DEFINE_string("config", DEFAULT_METHOD, config_help, flag_values=values)
    flags.DEFINE_string(
        "music", None, "A folder of tracks, or a data set from `afp prepare`. Required.", flag_values=values
    )
    speech_help = "A folder of speech with one voice in a file: content to recognise, and the voices of crowds."
    flags.DEFINE_string("speech", None, speech_help, flag_values=values)
    flags.DEFINE_string("noise", None, "A folder of background noise. Without it, synthetic noise.", flag_values=values)
    for name, what in {"rooms": "rooms", "mics": "microphones"}.items():
        folder_help = f"A folder of impulse responses of {what}. Without it, synthetic ones."
        flags.DEFINE_string(name, None, folder_help, flag_values=values)
    validation_help = "A folder of tracks to validate and calibrate on. Without it, part of the music is held out."
    flags.DEFINE_string("validation", None, validation_help, flag_values=values)
    recalibrate_help = "Keep this model's weights, and only fit its confidence to the audio."
    flags.DEFINE_string("recalibrate", None, recalibrate_help, flag_values=values)
    flags.DEFINE_string("workdir", None, "For the metrics, checkpoints and model. Required.", flag_values=values)
    common.define_distributed_flag(values)


def parse(values: flags.FlagValues, arguments: Sequence[str]) -> list[str]:
    """Each --config.KEY becomes a flag, since the keys depend on the config."""
    arguments = values.read_flags_from_files(list(arguments))
    for name in {found[1] for argument in arguments if (found := _OVERRIDE.match(argument))}:
        flags.DEFINE_string(name, None, "A key of the config.", flag_values=values)
    return values(["afp", *arguments])[1:]


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    music, workdir = common.location(values, "music"), common.location(values, "workdir")
    given = {name: getattr(values, name) for name in values if values[name].present}
    optional = ("speech", "noise", "rooms", "mics", "validation")
    others = {name: common.location(values, name) for name in optional if given.get(name)}
    overrides = {name.removeprefix("config."): text for name, text in given.items() if name.startswith("config.")}

    # These take seconds to import, which --help should not wait for.
    from afp_jax.loading.model import load_model
    from afp_jax.training import run as training
    from afp_jax.training.data import corpus
    from afp_jax.training.setup import config

    folders = corpus.Folders(music, **others)
    if values.recalibrate:
        model = load_model(values.recalibrate)
        training.recalibrate(model, config.load(given.get("config", model.name), overrides), folders, workdir)
    else:
        settings, custom = config.load_with_code(values.config, overrides, workdir)
        training.train(settings, folders, workdir, custom=custom)
    if cluster.is_first():
        print(output.plain(f"The model is in {workdir / MODEL_FOLDER}. Use it with `afp index --model={workdir}`."))
    return 0
