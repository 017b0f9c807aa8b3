"""What the trials share: their flags, their music and models, and the workdir from which each resumes."""

import argparse
import collections
import copy
import dataclasses
import functools
import io
import json
import logging
import runpy
import tempfile
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any

import jax
import numpy as np
import soundfile
from etils import epath
from ml_collections import ConfigDict

from afp_jax import AfpError
from afp_jax.audio.inputs import arrays, decode, files
from afp_jax.evaluation.clips import conditions, sources
from afp_jax.evaluation.clips.cutting import Clip, Cutter
from afp_jax.evaluation.clips.scene import RATE, Scene
from afp_jax.evaluation.journal import Journal
from afp_jax.machine import durable
from afp_jax.methods import fingerprinter
from afp_jax.methods.fingerprints import Purpose
from afp_jax.methods.registry import method_class
from afp_jax.methods.saved import DESCRIPTION_FILE, MODEL_FOLDER, SavedModel
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.records import Track
from afp_jax.training import run
from afp_jax.training.data import corpus
from afp_jax.training.loop.fit import fit
from afp_jax.training.mesh import make_mesh
from afp_jax.training.setup import tracing
from benchmarks.common.audfprint import Audfprint
from benchmarks.papers.claims import Outcomes, pooled
from benchmarks.papers.report import Report

log = logging.getLogger("afp_jax")

CONFIGS = Path(__file__).parents[2] / "configs"
ACOUSTICS = ("noise", "rooms", "mics")
THREADS = 2

Model = Any  # A fingerprinter of either kind.
Judge = Callable[[Clip], Mapping[str, float]]  # Gives the figures of one clip, such as whether it was a hit.
Asked = Mapping[str, Callable[[], Sequence[Clip]]]  # Cuts the clips of each condition.


class Study:
    """One run of a trial. All that takes long is kept in the workdir, so the same command goes on where it stopped."""

    def __init__(self, flags: argparse.Namespace) -> None:
        self.flags, self.folder, self.journal = flags, flags.workdir, Journal()
        self.is_full_scale = flags.scale == "paper"
        self.seeds = range(flags.seed, flags.seed + flags.seeds)
        self.music, self.distractors = audio_in([flags.music]), audio_in(flags.distractors)
        self._cutter = Cutter(Scene(self.journal, *_acoustics(flags.test_acoustics)), self.journal, flags.seed)
        self._clips: dict[object, list[Clip]] = {}
        self._claim_folder()

    @property
    def unseen(self) -> list[Path]:
        """The music that no model is trained on."""
        return self.music if self.flags.train else self.music[1::2]

    def config(self, name: str) -> ConfigDict:
        """Loads a paper's own config."""
        config: ConfigDict = runpy.run_path(str(CONFIGS / f"{name}_paper.py"))["get_config"]()
        return config

    def corpora(self, config: ConfigDict, rate: int, music: Path | None = None) -> run.Corpora:
        """The audio to train on. Runs that follow each other read it once."""
        music = music or self.flags.train or self.linked("training-music", self.music[::2])
        return _read(corpus.Folders(music, *_acoustics(self.flags.train_acoustics)), config.data.to_json(), rate)

    def trained(self, name: str, config: ConfigDict, seed: int, music: Path | None = None, **settings: Any) -> Model:
        """Trains a model or resumes its run, and loads it with any changed `settings`."""
        workdir = epath.Path(self.folder / "runs" / f"{name}.{seed}")
        if not (workdir / MODEL_FOLDER / DESCRIPTION_FILE).exists():
            config = copy.deepcopy(config)
            config.update(seed=seed, steps=self.flags.steps or config.steps)
            method, batcher = tracing.build(config)
            start = config.start_from and fingerprinter.deserialize(SavedModel.find(config.start_from).weights)
            workdir.mkdir(parents=True, exist_ok=True)
            corpora, mesh = self.corpora(config, method.rate, music), make_mesh(config.batch_size)
            weights = fingerprinter.serialize(fit(config, method, batcher, mesh, corpora, workdir, start or None)[0])
            SavedModel(config.method, config.model.to_dict(), {}, weights).write(workdir / MODEL_FOLDER)
        saved = SavedModel.find(workdir)
        return fingerprinter.load(dataclasses.replace(saved, settings={**saved.settings, **settings}), workdir)

    def clips(self, tracks: Sequence[Path], condition: str, count: int) -> list[Clip]:
        """The same clips for every system."""
        if (key := (tuple(tracks), condition)) not in self._clips:
            wanted, count = [conditions.parse(condition)], max(len(self.seeds), self.flags.clips or count)
            cut = self._cutter.cut(list(map(sources.from_file, tracks)), wanted, count, known=True)
            self._clips[key] = [dataclasses.replace(one, samples=np.asarray(one.samples, np.float16)) for one in cut]
        return self._clips[key]

    def measure(self, system: str, judge_of: Callable[[int], Judge], asked: Asked) -> dict[str, Outcomes]:
        """The outcomes of one system under each condition, where `judge_of` makes the system from a training seed.

        The clips are dealt out to the seeds, in the same way for every system. So more seeds need no more searches.
        """

        def judged(make_judge: Callable[[], Judge], condition: str, seed: int) -> Outcomes:
            clips, judge = self.dealt(asked[condition](), condition, seed), make_judge()
            with futures.ThreadPoolExecutor(THREADS) as pool:
                figures = [judge(clips[0]), *pool.map(judge, clips[1:])]  # The first one compiles.
            columns = {name: np.array([one[name] for one in figures], float) for name in figures[0]}
            return {"track": np.array([clip.track for clip in clips]), "seed": np.full(len(clips), seed), **columns}

        parts = collections.defaultdict(list)
        for seed in self.seeds:
            make_judge = functools.cache(functools.partial(judge_of, seed))
            for condition in asked:
                compute = functools.partial(judged, make_judge, condition, seed)
                parts[condition].append(self.kept(f"{system}.{condition}.{seed}", compute))
        log.info("Measured %s", system)
        return {condition: pooled(own) for condition, own in parts.items()}

    def measure_fixed(self, system: str, make_judge: Callable[[], Judge], asked: Asked) -> dict[str, Outcomes]:
        """The outcomes of a system that the trial does not train, so that no seed adds to their doubt."""
        judge = functools.cache(make_judge)
        measured = self.measure(system, lambda _: judge(), asked)
        return {condition: one | {"seed": 0 * one["seed"]} for condition, one in measured.items()}

    def measure_audfprint(self, name: str, tracks: Sequence[Path], asked: Asked) -> dict[str, Outcomes]:
        """Tells whether the real audfprint names the track of each clip."""

        @functools.cache
        def answers() -> dict[Path, str]:
            peer = Audfprint(self.flags.audfprint, self.folder / f"{name}.pklz")
            clips = [clip for cut in asked.values() for clip in cut()]
            peer.index(tracks)
            with tempfile.TemporaryDirectory(dir=self.folder.absolute()) as scratch:
                paths = [Path(scratch, f"{number}.wav") for number in range(len(clips))]
                for path, clip in zip(paths, clips, strict=True):
                    soundfile.write(path, np.asarray(clip.samples, np.float32), RATE)
                return dict(zip((clip.query for clip in clips), peer.match(paths), strict=True))

        return self.measure_fixed(name, lambda: lambda clip: {"hit": answers()[clip.query] == clip.track}, asked)

    def dealt(self, clips: Sequence[Clip], condition: str, seed: int) -> Sequence[Clip]:
        """The clips that the model of one seed judges. A track meets other seeds under other conditions."""
        return clips[(zlib.crc32(condition.encode()) + seed) % len(self.seeds) :: len(self.seeds)]

    def kept(self, name: str, compute: Callable[[], Outcomes]) -> Outcomes:
        path = self.folder / "outcomes" / f"{name}.npz"
        if not path.exists():
            outcomes: dict[str, Any] = compute()
            np.savez(file := io.BytesIO(), **outcomes)
            path.parent.mkdir(exist_ok=True)
            durable.write(path, [file.getvalue()])
        with np.load(path) as stored:
            return dict(stored)

    def linked(self, name: str, tracks: Sequence[Path]) -> Path:
        """A folder of links to these tracks."""
        (folder := self.folder / name).mkdir(exist_ok=True)
        for number, path in enumerate(tracks):
            if not (link := folder / f"{number:06}{path.suffix}").is_symlink():
                link.symlink_to(path)
        return folder

    def _claim_folder(self) -> None:
        path = self.folder / "trial.json"
        given = {name: value for name, value in vars(self.flags).items() if name not in ("workdir", "audfprint")}
        text = json.dumps(given | {"tracks": len(self.music) + len(self.distractors)}, default=str, indent=2)
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(self.folder.iterdir()):
                raise AfpError(f"{self.folder}: holds other files; use a new workdir")
            durable.write(path, [text.encode()])
        elif path.read_text() != text:
            raise AfpError(f"{self.folder}: holds a trial with other flags or other music; use a new workdir")


def untrained(config: ConfigDict, seed: int = 0) -> Model:
    """The model that a run of this config starts with, as a control."""
    method = method_class(config.method).from_settings(config.model.to_dict())
    return fingerprinter.build(method, method.init(jax.random.key(seed), **config.get("init", {})))


def shipped(method: str) -> Model:
    return fingerprinter.load(SavedModel.find(method), method)


def hear(model: Model, clip: Clip) -> Any:
    """All the fingerprints of a clip."""
    return model(arrays.to_samples(np.asarray(clip.samples), RATE, model.rate), purpose=Purpose.CLIP)


def fingerprints(model: Model, tracks: Sequence[Path]) -> dict[str, Any]:
    """The fingerprints of each track, by its path. A track that cannot be used is named and left out."""

    def of(path: Path) -> Any:
        try:
            return model(decode.read(path, model.rate, log.warning), path)
        except AfpError as error:
            log.warning("%s", error)
            return None

    with futures.ThreadPoolExecutor(THREADS) as pool:
        return {str(path): one for path, one in zip(tracks, pool.map(of, tracks), strict=True) if one is not None}


def catalogue_of(layout: Layout, tracks: Mapping[str, Any]) -> Catalogue:
    """A catalogue in memory, of fingerprints or of rows that are encoded already."""
    rows = {name: one if isinstance(one, Rows) else layout.encode([one]) for name, one in tracks.items()}
    sizes = [(Track(name, 0), one.size) for name, one in rows.items() if one.size]
    return Catalogue(layout, sizes, [Rows.join(rows.values())])


def audio_in(folders: Iterable[Path]) -> list[Path]:
    def fail(_: Path, error: AfpError) -> None:
        raise error

    return [path.absolute() for path in files.find_audio(folders, fail)]


def main(description: str | None, trial: Callable[[Study], Report], **more_flags: dict[str, Any]) -> None:
    """Runs a trial from the command line, prints its report, and writes it and a plot into the workdir."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("music", type=Path, help="the folder that clips are cut from")
    parser.add_argument("workdir", type=Path)
    parser.add_argument("--distractors", type=Path, nargs="+", default=[], help="more music for the catalogue")
    parser.add_argument("--train", type=Path, help="the music to train on; by default every second track of the music")
    for use in ("train", "test"):
        parser.add_argument(f"--{use}_acoustics", type=Path, help="holds noise/, rooms/ and mics/; else synthetic ones")
    parser.add_argument("--scale", choices=["cpu", "paper"], default="cpu", help="of the models and their training")
    parser.add_argument("--steps", type=int, help="of every run, in place of the scale's")
    parser.add_argument("--clips", type=int, help="for every condition, in place of the scale's")
    parser.add_argument("--seed", type=int, default=0, help="of the clips, and of the first run")
    parser.add_argument("--seeds", type=int, default=3, help="the runs of each model")
    for name, options in more_flags.items():
        parser.add_argument(f"--{name}", **options)
    flags = parser.parse_args()
    logging.basicConfig(format="%(message)s", force=True)
    log.setLevel(logging.INFO)
    try:
        flags.trial = description and description.partition(":")[0]
        study = Study(flags)
        if len(study.music) < 4:
            raise AfpError(f"{flags.music}: a trial needs four tracks or more, and this holds {len(study.music)}")
        report = trial(study)
    except AfpError as error:
        raise SystemExit(str(error)) from None
    report.write(study.folder)
    print(report.markdown())


@functools.lru_cache(maxsize=1)
def _read(folders: corpus.Folders, data: str, rate: int) -> run.Corpora:
    return corpus.load(folders, ConfigDict(json.loads(data)), rate, log.warning)


def _acoustics(folder: Path | None) -> list[Path | None]:
    return [folder / name if folder else None for name in ACOUSTICS]
