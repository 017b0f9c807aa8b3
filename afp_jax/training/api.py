"""Training and calibration from Python."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import optax
from etils import epath
from ml_collections import ConfigDict

from afp_jax.errors import OptionError
from afp_jax.index import PathLike
from afp_jax.loading import sources
from afp_jax.loading.model import Model, load_model
from afp_jax.machine import remote
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.training import run
from afp_jax.training.data import corpus
from afp_jax.training.setup import config as configs
from afp_jax.training.setup.custom import Custom, PairLoss

ConfigLike: TypeAlias = PathLike | ConfigDict | Mapping[str, Any]


class TrainResult(NamedTuple):
    """What a run gives.

    Attributes:
      model: The trained model.
      metrics: The lines of the run's `metrics.jsonl`, from step 0 on. `pandas.DataFrame` takes them as they are.
    """

    model: Model
    metrics: list[dict[str, float]]


def load_config(source: ConfigLike = DEFAULT_METHOD) -> ConfigDict:
    """Gives a config to change and pass to `train`. It is locked, so a misspelt key is refused.

    Args:
      source: A method's name, a config file, or the keys that differ from a method's recipe, nested or dotted.

    Returns:
      The whole config.

    Raises:
      TrainingError: The source names no method, has an unknown key, or has a value that is out of range.

    Examples:
      >>> config = load_config({"method": "nafp", "optimizer.schedule": "cosine"})
      >>> config.steps, config.optimizer.schedule
      (1250, 'cosine')
    """
    return configs.load(source, {}).lock()


def train(
    config: ConfigLike,
    workdir: PathLike,
    *,
    music: PathLike,
    speech: PathLike | None = None,
    noise: PathLike | None = None,
    rooms: PathLike | None = None,
    mics: PathLike | None = None,
    validation: PathLike | None = None,
    loss: PairLoss | None = None,
    optimizer: optax.GradientTransformation | None = None,
    calibrate: bool = True,
) -> TrainResult:
    """Trains a model, as `afp train` does. The same call resumes a stopped run, and more steps extend a finished one.

    Args:
      config: What `load_config` takes or gives.
      workdir: A folder or a `gs://` path, for the metrics, the checkpoints and the model.
      music: A folder of tracks, or a prepared data set. The other folders may be either too.
      speech: A folder with one voice in each file.
      noise: A folder of background noise. By default the noise is synthetic.
      rooms: A folder of rooms' impulse responses. By default they are synthetic.
      mics: A folder of microphones' impulse responses. By default they are synthetic.
      validation: A folder of tracks to validate and calibrate on. By default part of `music` is held out.
      loss: Takes the place of the method's loss. It maps the `Embedding` of references and that of their queries, with
        a row for each pair, to a scalar or to a scalar and a dict of metrics.
      optimizer: Takes the place of the config's optimiser and schedule. Clipping, freezing and accumulation still hold.
      calibrate: Whether to fit the confidence at the end. Without that, the model has the default one.

    Returns:
      The model and the metrics.

    Raises:
      TrainingError: The config, the audio or the workdir cannot be used, or the loss is not finite.
      ModelError: The method breaks its protocol.
    """
    path = _path("workdir", workdir)
    folders = _folders(music, speech=speech, noise=noise, rooms=rooms, mics=mics, validation=validation)
    settings, of_file = configs.load_with_code(config, {}, path)
    custom = Custom(of_file.loss if loss is None else loss, of_file.optimizer if optimizer is None else optimizer)
    return TrainResult(*run.train(settings, folders, path, calibrate, custom))


def calibrate(
    model: sources.ModelLike,
    *,
    music: PathLike,
    speech: PathLike | None = None,
    noise: PathLike | None = None,
    rooms: PathLike | None = None,
    mics: PathLike | None = None,
    clips: int | None = None,
) -> Model:
    """Fits a model's confidence, by searching for degraded clips of some music. It trains nothing.

    The whitening of a method from `from_function` is measured anew too, so its fingerprints change.

    Args:
      model: A `Model`, or what `load_model` takes.
      music: A folder of tracks that the model was not trained on.
      speech: A folder with one voice in each file.
      noise: A folder of background noise. By default the noise is synthetic.
      rooms: A folder of rooms' impulse responses. By default they are synthetic.
      mics: A folder of microphones' impulse responses. By default they are synthetic.
      clips: The number of searches. The default is the method's own, a few thousand.

    Returns:
      The calibrated model.

    Raises:
      TrainingError: The audio cannot be used.
      ModelError: The model is missing or damaged.
    """
    folders = _folders(music, speech=speech, noise=noise, rooms=rooms, mics=mics)
    loaded = load_model(model)
    config = configs.load(loaded.name, {} if clips is None else {"calibration.clips": str(clips)})
    return run.recalibrated(loaded, config, folders)


def _folders(music: PathLike, **others: PathLike | None) -> corpus.Folders:
    given = {name: _path(name, folder) for name, folder in others.items() if folder is not None}
    return corpus.Folders(_path("music", music), **given)


def _path(name: str, path: PathLike) -> epath.Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else ""
    if not text or ("://" in text and not remote.is_remote(text)):
        raise OptionError(f"{name} must be a folder or a gs:// path, and is {path!r}")
    return epath.Path(remote.locate(path))
