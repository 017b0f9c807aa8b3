"""A training run from folders of audio to an exported, calibrated model. Running it again resumes it."""

import dataclasses
import functools
import logging
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from ml_collections import ConfigDict
from tqdm import tqdm

from afp_jax.audio.distortions import Sources
from afp_jax.errors import TrainingError
from afp_jax.methods import fingerprinter
from afp_jax.methods.base import GradientTrained, Method, Params, SelfTrained
from afp_jax.methods.registry import method_class
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.training import calibrate, corpus
from afp_jax.training import config as configs
from afp_jax.training.batches import Batcher
from afp_jax.training.metrics import MetricsLog
from afp_jax.training.step import State, initial_state, make_optimizer, make_step
from afp_jax.training.trials import run_trials
from afp_jax.training.validation import make_validation

log = logging.getLogger("afp_jax")


def train(config: ConfigDict, folders: corpus.Folders, workdir: Path) -> Path:
    """Returns the folder of the exported model."""
    method, batcher = build(config)
    try:
        configs.verify(config, workdir)
        log.info("Reading the audio")
        trained, held_out = corpus.load(folders, config.data, method.rate, log.warning)
        configs.record(config, workdir)
        params = _fit(config, method, batcher, trained, held_out, workdir)
        log.info("Calibrating the confidence on held-out audio")
        searches = run_trials(fingerprinter.build(method, params), trained, held_out, config.calibration, config.seed)
        trials = list(tqdm(searches, "Calibrating", config.calibration.clips, leave=False, unit="clip", disable=None))
        calibration = calibrate.fit(trials)
        log.info("%s", calibrate.summarize(calibration, trials))
        model = SavedModel(
            config.method, config.model.to_dict(), dataclasses.asdict(calibration), fingerprinter.serialize(params)
        )
        model.write(workdir / MODEL_FOLDER)
    except OSError as error:
        raise TrainingError(f"{workdir}: cannot write the run: {error.strerror or error}") from error
    return workdir / MODEL_FOLDER


def build(config: ConfigDict) -> tuple[Method, Batcher]:
    """Traces the model and its loss, so that a bad config fails before the audio is read."""
    make_optimizer(config)
    try:
        method = method_class(config.method).from_settings(config.model.to_dict())
        batcher = Batcher.from_config(config, method)
        key, samples = jax.random.key(0), jnp.zeros((2, batcher.kept))
        params = jax.eval_shape(method.init, key)
        if isinstance(method, GradientTrained):
            loss = functools.partial(method.loss, stride=config.data.stride_hops, config=config.loss)
            jax.eval_shape(loss, params, key, samples, samples)
        elif isinstance(method, SelfTrained):
            jax.eval_shape(method.update, params, samples)
    except TrainingError:
        raise
    except Exception as error:  # Tracing reports a bad size through any of JAX's, Flax's and NumPy's errors.
        cause = " ".join(repr(error).split())
        raise TrainingError(f"the config does not describe a model and its loss: {cause}") from error
    if params and not config.steps:
        raise TrainingError("config.steps must be 1 or more")
    return method, batcher


def _fit(
    config: ConfigDict, method: Method, batcher: Batcher, trained: corpus.Corpus, held_out: corpus.Corpus, workdir: Path
) -> Params:
    validate = make_validation(config, method, batcher, held_out)
    if not isinstance(method, GradientTrained | SelfTrained):
        log.info("The method has no weights, so only its confidence is fitted")
        MetricsLog(workdir, step=-1).write(0, validate({}))
        return {}

    def crop(step: int) -> Sources:
        return batcher.crop(trained, np.random.default_rng([config.seed, step]), config.batch_size)

    options = ocp.CheckpointManagerOptions(
        preservation_policy=ocp.checkpoint_managers.LatestN(2), cleanup_tmp_directories=True
    )
    with (
        ocp.CheckpointManager((workdir / configs.CHECKPOINTS_FOLDER).absolute(), options=options) as checkpoints,
        ThreadPoolExecutor(1) as loader,
    ):
        state = initial_state(config, method)
        if checkpoints.latest_step() is not None:
            state = _restore(checkpoints, state)
            log.info("Resuming from step %d of %d", state.step, config.steps)
        done = int(state.step)
        metrics_log = MetricsLog(workdir, done)
        train_step = make_step(config, method, batcher)
        upcoming = loader.submit(crop, done)
        with tqdm(
            range(done + 1, config.steps + 1), "Training", config.steps, initial=done, unit="step", disable=None
        ) as bar:
            for step in bar:
                sources, upcoming = upcoming.result(), loader.submit(crop, step)
                state, parts = train_step(state, sources)
                metrics = {name: float(value) for name, value in parts.items()}
                if not math.isfinite(metrics["loss"]):
                    raise TrainingError(
                        f"{workdir}: the loss is not finite at step {step}; the last checkpoint is kept"
                    )
                is_checkpoint = step % config.checkpoint_every == 0 or step == config.steps
                if is_checkpoint:
                    metrics |= validate(state.params)
                if is_checkpoint or step % config.log_every == 0:
                    metrics_log.write(step, metrics)
                    bar.set_postfix(loss=f"{metrics['loss']:.3f}")
                if is_checkpoint:
                    checkpoints.save(step, args=ocp.args.StandardSave(state), force=True)
                    checkpoints.wait_until_finished()  # The next step donates these buffers.
    return state.params


def _restore(checkpoints: ocp.CheckpointManager, template: State) -> State:
    try:
        return checkpoints.restore(checkpoints.latest_step(), args=ocp.args.StandardRestore(template))
    except Exception as error:  # Orbax and TensorStore have no error type for a damaged file.
        folder = checkpoints.directory / str(checkpoints.latest_step())
        raise TrainingError(f"{folder}: cannot be restored; delete it to resume from the checkpoint before") from error
