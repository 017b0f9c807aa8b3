"""The loop of training steps, with its metrics and checkpoints."""

import contextlib
import logging
import math

import jax
import numpy as np
from etils import epath
from jax.sharding import Mesh
from ml_collections import ConfigDict
from tqdm import tqdm

from afp_jax.errors import PreemptedError, TrainingError
from afp_jax.machine import cluster
from afp_jax.methods.base import Method, Metrics, Params, is_trained
from afp_jax.training.data.batches import Batcher
from afp_jax.training.data.corpus import Corpus
from afp_jax.training.data.loader import load_batches
from afp_jax.training.loop import checkpoints
from afp_jax.training.loop.profiler import Profiler
from afp_jax.training.loop.step import initial_state, make_step
from afp_jax.training.loop.throughput import Throughput
from afp_jax.training.loop.validation import make_validation
from afp_jax.training.mesh import assemble, own_rows, replicated
from afp_jax.training.setup.custom import NO_CUSTOM, Custom
from afp_jax.training.workdir import MetricsLog

log = logging.getLogger("afp_jax")


def fit(
    config: ConfigDict,
    method: Method,
    batcher: Batcher,
    mesh: Mesh,
    corpora: tuple[Corpus, Corpus],
    workdir: epath.Path,
    start: Params | None = None,
    custom: Custom = NO_CUSTOM,
) -> tuple[Params, list[dict[str, float]]]:
    """Trains from the last checkpoint to the last step, and gives the weights and all the run's metrics.

    `corpora` are the one to train on and the held-out one. A run that has no checkpoint yet begins with the weights
    `start`, or else with random ones.
    """
    validate = make_validation(config, method, batcher, corpora[1])
    if not (custom.objective(method) or is_trained(method)):
        log.info("The method is not trained, so only its confidence is fitted")
        params = jax.device_get(initial_state(config, method, mesh).params) if start is None else start
        with contextlib.closing(MetricsLog(workdir, step=-1)) as metrics_log:
            metrics_log.write(0, validate(params))
        return params, metrics_log.lines

    report_seconds = 60  # A line about the run's speed comes this often.
    with contextlib.ExitStack() as stack:
        stack.enter_context(cluster.together())
        asked_to_stop = stack.enter_context(checkpoints.catching_sigterm())
        # Closing the checkpoints waits for every process, so an error must not close them.
        saved = checkpoints.open_checkpoints(workdir, config.keep_checkpoints)
        state = initial_state(config, method, mesh, custom)
        train_step = make_step(config, method, batcher, mesh, custom)
        if saved.latest_step() is not None:
            state = checkpoints.restore(saved, state)
            log.info("Resuming from step %d of %d", state.step, config.steps)
        elif start is not None:
            state = state._replace(params=jax.device_put(start, replicated(mesh)))
        done = int(state.step)
        metrics_log = stack.enter_context(contextlib.closing(MetricsLog(workdir, done or -1)))
        untrained = {} if done else validate(jax.device_get(state.params))
        steps = range(done + 1, config.steps + 1)
        profiler = stack.enter_context(contextlib.closing(Profiler(workdir, steps[1:][: config.profile_steps])))
        batches = load_batches(config, batcher, corpora[0], mesh, range(done, config.steps))
        stack.enter_context(contextlib.closing(batches))
        hidden = bool(jax.process_index()) or None
        bar = stack.enter_context(tqdm(steps, "Training", config.steps, initial=done, unit="step", disable=hidden))
        pace, unread, earlier_stop = Throughput(config.batch_size * config.data.segments), {}, False
        for step, sources in zip(bar, pace.timed(batches), strict=True):
            # The request rides with the batch, so all processes learn of it at one step, whichever was signalled.
            requests = assemble(mesh, np.full(len(own_rows(mesh, mesh.size)), asked_to_stop.is_set()))
            if step == steps[0] and cluster.has_joined():
                # The first collective waits only 30 s for the others, and one process may have found its code cached.
                train_step = train_step.lower(state, sources, requests).compile()  # type: ignore[assignment]
                cluster.wait_for_all()
            state, unread[step], stop = train_step(state, sources, requests)
            profiler.after(step, state)
            if step == 1:  # A step's loss is that of the weights before it.
                metrics_log.write(0, _read(unread, workdir) | untrained)
            is_checkpoint = step % config.checkpoint_every == 0 or step == config.steps
            is_logged = is_checkpoint or step % config.log_every == 0
            # Reading a step's answer waits for that step. The one before is read instead, so the devices never idle.
            must_stop, earlier_stop = bool(stop if is_logged else earlier_stop), stop
            if not (is_logged or must_stop):
                continue
            metrics, unread = _read(unread, workdir), {}
            if jax.process_index() == 0 and (pace.seconds > report_seconds or step == config.steps):
                log.info("Step %d of %d: loss %.3f, %s", step, config.steps, metrics["loss"], pace.report())
            if is_checkpoint:
                metrics |= validate(jax.device_get(state.params))
            if is_logged:
                metrics_log.write(step, metrics)
                bar.set_postfix(loss=f"{metrics['loss']:.3f}")
            if is_checkpoint or must_stop:
                checkpoints.save(saved, step, state)
            if must_stop:
                raise PreemptedError(f"{workdir}: stopped and saved at step {step}; the same command resumes the run")
        saved.close()
    return jax.device_get(state.params), metrics_log.lines


def _read(steps: dict[int, Metrics], workdir: epath.Path) -> dict[str, float]:
    """The metrics of the last of these steps, once those of all are known to be finite."""
    for step, parts in jax.device_get(steps).items():
        metrics = {name: float(value) for name, value in parts.items()}
        if not all(map(math.isfinite, metrics.values())):
            raise TrainingError(
                f"{workdir}: the loss or its gradient is not finite at step {step}; the last checkpoint is kept"
            )
    return metrics
