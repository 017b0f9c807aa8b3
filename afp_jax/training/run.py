"""A training run from audio to an exported, calibrated model. Running it again resumes it."""

import dataclasses
import json
import logging
from typing import Any

from etils import epath
from ml_collections import ConfigDict
from tqdm import tqdm

from afp_jax.errors import TrainingError
from afp_jax.loading import sources
from afp_jax.loading.checkpoints import CONFIG_FILE
from afp_jax.loading.model import Model, assemble, describe, files_of
from afp_jax.machine import cluster, hardware
from afp_jax.methods import fingerprinter
from afp_jax.methods.base import Method, Params
from afp_jax.methods.host_function import HostMethod
from afp_jax.methods.recipe import stored_settings
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.training.calibration import calibrate
from afp_jax.training.calibration.trials import CATALOGUES, run_trials
from afp_jax.training.data import corpus
from afp_jax.training.loop.fit import fit
from afp_jax.training.mesh import make_mesh
from afp_jax.training.setup import config as configs
from afp_jax.training.setup.custom import NO_CUSTOM, Custom
from afp_jax.training.setup.tracing import build
from afp_jax.training.workdir import AUDIO_FILE, require_shared, share_compiled_code, write, write_json

log = logging.getLogger("afp_jax")

Corpora = tuple[corpus.Corpus, corpus.Corpus]  # These are the one to train on and the held-out one.


def train(
    config: ConfigDict,
    folders: corpus.Folders,
    workdir: epath.Path,
    calibrated: bool = True,
    custom: Custom = NO_CUSTOM,
) -> tuple[Model, list[dict[str, float]]]:
    """Trains a model and exports it into the workdir. Gives the model and the run's metrics."""
    configs.check(config, workdir)
    record = configs.record(config, custom)
    (method, batcher), mesh = build(config, custom), make_mesh(config.batch_size)
    try:
        if cluster.has_joined():
            share_compiled_code(workdir)
            require_shared(workdir)
        configs.verify(config, workdir, custom)
        log.info("Training on %s", hardware.describe(whole_cluster=True))
        start = _starting_weights(config) if config.start_from and not configs.has_checkpoints(workdir) else None
        corpora = _read(folders, config, method)
        write_json(workdir / CONFIG_FILE, record)
        _record_audio(corpora[0].totals(), workdir / AUDIO_FILE)
        start = whitening(method, corpora) if isinstance(method, HostMethod) else start
        params, metrics = fit(config, method, batcher, mesh, corpora, workdir, start, custom)
        saved = SavedModel(config.method, _settings(config), {}, fingerprinter.serialize(params))
        saved = _calibrated(saved, method, corpora, config) if calibrated else saved
        history = {"Recipe": {key: record[key] for key in record if key != "model"}, "Last metrics": metrics[-1]}
        model = _with_card(saved, method, history | _audio_history(corpora, method))
        _export(model, workdir)
    except OSError as error:
        raise TrainingError(f"{workdir}: cannot write the run: {error.strerror or error}") from error
    return model, metrics


def recalibrate(model: Model, config: ConfigDict, folders: corpus.Folders, workdir: epath.Path) -> None:
    """Exports the `recalibrated` model into a new workdir."""
    try:
        if cluster.has_joined():
            require_shared(workdir)
        if (workdir / MODEL_FOLDER).exists() or (workdir / CONFIG_FILE).exists():
            raise TrainingError(f"{workdir}: holds a run or a model already; use a new workdir")
        _export(recalibrated(model, config, folders), workdir)
    except OSError as error:
        raise TrainingError(f"{workdir}: cannot write the model: {error.strerror or error}") from error


def recalibrated(model: Model, config: ConfigDict, folders: corpus.Folders) -> Model:
    """Gives the model with a confidence that is fitted anew. Trained weights stay, and so does their card."""
    (saved, card), method = sources.find(model), model.method
    corpora = _read(folders, config, method, trains=False)
    if isinstance(method, HostMethod):
        saved, card = dataclasses.replace(saved, weights=fingerprinter.serialize(whitening(method, corpora))), ""
    saved = _calibrated(saved, method, corpora, config)
    history = {"Calibration": config.calibration.to_dict(), **_audio_history(corpora, method)}
    return _with_card(saved, method, history, earlier_card=card)


def _read(folders: corpus.Folders, config: ConfigDict, method: Method, trains: bool = True) -> Corpora:
    log.info("Reading the audio")
    return corpus.load(folders, config.data, method.rate, log.warning, trains)


def _settings(config: ConfigDict) -> dict[str, Any]:
    return stored_settings(config.method, config.model.to_dict())


def _starting_weights(config: ConfigDict) -> Params:
    model = sources.find(config.start_from).saved
    if (model.method, stored_settings(model.method, model.settings)) != (config.method, _settings(config)):
        raise TrainingError(f"{config.start_from}: a run cannot start from this model, since config.model differs")
    return fingerprinter.deserialize(model.weights)


def whitening(method: HostMethod, corpora: Corpora) -> Params:
    """Measures a function's vectors on all the tracks. Synthetic tunes join them if they are few."""
    tracks = [track for part in corpora for track in part.tracks if len(track) >= method.segment_samples]
    if len(tracks) < CATALOGUES.min_tracks:
        tracks += [sound for sound in corpora[1].music.sounds if len(sound) >= method.segment_samples]
    return method.fit(tracks)


def _calibrated(model: SavedModel, method: Method, corpora: Corpora, config: ConfigDict) -> SavedModel:
    """Every process calibrates alike, so that none waits at the exit for longer than the runtime allows."""
    log.info("Calibrating the confidence on held-out audio")
    loaded = fingerprinter.build(method, fingerprinter.deserialize(model.weights))
    searches = run_trials(loaded, *corpora, config.calibration, config.seed)
    trials = list(tqdm(searches, "Calibrating", config.calibration.clips, leave=False, unit="clip", disable=None))
    calibration = calibrate.fit(trials)
    log.info("%s", calibrate.summarize(calibration, trials))
    return dataclasses.replace(model, calibration=dataclasses.asdict(calibration))


def _audio_history(corpora: Corpora, method: Method) -> dict[str, Any]:
    sizes = {
        name: {"tracks": len(part.tracks), "hours": round(sum(map(len, part.tracks)) / method.rate / 3600, 2)}
        for name, part in zip(("main", "held out"), corpora, strict=True)
    }
    return {"Music": sizes}


def _with_card(saved: SavedModel, method: Method, history: dict[str, Any], earlier_card: str = "") -> Model:
    card = describe(assemble(method, sources.Stored(saved)), history, earlier_card)
    return assemble(method, sources.Stored(saved, card))


def _export(model: Model, workdir: epath.Path) -> None:
    for name, contents in files_of(model).items():
        write(workdir / MODEL_FOLDER / name, contents)


def _record_audio(totals: dict[str, list[int]], path: epath.Path) -> None:
    try:
        before = dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        before = totals
    if changed := [name for name in totals if totals[name] != before.get(name)]:
        log.warning(
            "%s: the run began with other %s, so its batches differ from here on", path.parent, " and ".join(changed)
        )
    write_json(path, totals)
