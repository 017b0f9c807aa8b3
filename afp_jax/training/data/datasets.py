"""Recordings as a TFDS data set of ArrayRecord shards, so that a run reads only the excerpts that it crops."""

import functools
import importlib.util
import itertools
import json
import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from etils import epath
from tqdm import tqdm

from afp_jax.errors import MissingExtraError, TrainingError
from afp_jax.machine import hardware, remote
from afp_jax.text import counted
from afp_jax.training.data import recordings
from afp_jax.training.workdir import require_shared

try:
    import tensorflow_datasets as tfds
except ModuleNotFoundError as error:
    raise MissingExtraError("data sets need TFDS, which is for Linux; train from plain folders here") from error

from afp_jax.training.data import shards
from afp_jax.training.data.shards import HeldSound, Shard, StoredSound

log = logging.getLogger("afp_jax")

VERSION = "2.0.0"
RECORD_SAMPLES = {"1.0.0": 1 << 16, VERSION: shards.RECORD_SAMPLES}  # The versions differ in nothing else.
DESCRIPTION_FILE = "dataset_info.json"  # A data set is there once this is.
RECEIPTS_FOLDER = "finished"  # Until then, each finished shard has a receipt here.
SHARD_BYTES = 256 << 20  # A shard takes so many bytes of files, and a stop loses the work on one.
# Every crop draws several noises and responses, so a loader keeps a data set of them in memory if it is no larger.
HELD_BYTES = 1 << 30

Lengths = list[tuple[str, int]]  # This gives each recording's file name and its number of samples.


def prepare(
    folder: Path, dataset: epath.Path, kind: str, rate: int, warn: Callable[[str], None], on_ray: bool = False
) -> tuple[int, int]:
    """Returns the number of files stored, and of those skipped. The same call resumes a stopped one."""
    _require_array_record(dataset)
    paths, target = recordings.find(folder, kind, warn), dataset / f"afp_{kind}" / VERSION
    if not paths:
        raise TrainingError(f"{folder}: holds no audio")
    try:
        if _finished_folder(dataset, kind):
            raise TrainingError(f"{dataset}: holds prepared {kind} already; use another folder, or delete it")
        if remote.is_remote(dataset):
            require_shared(dataset)  # A bucket that refuses us should say so before hours of decoding.
        target.mkdir(parents=True, exist_ok=True)
        ends = np.cumsum([_stamp(path)[1] for path in paths]) // SHARD_BYTES
        groups = [
            [path for _, path in group]
            for _, group in itertools.groupby(zip(ends, paths, strict=True), lambda one: one[0])
        ]
        names = tfds.core.ShardedFileTemplate(
            target, dataset_name=f"afp_{kind}", split="train", filetype_suffix="array_record"
        )
        files = names.sharded_filepaths(len(groups))
        shares = list(zip(files, groups, strict=True))
        if on_ray:
            lengths = _prepare_on_ray(shares, kind, rate)
        else:
            lengths = [_prepare_shard(file, group, kind, rate, warn) for file, group in shares]
        if not any(lengths):
            target.rmtree()
            raise TrainingError(f"{folder}: none of the files holds audio that can be read")
        for stale in set(target.glob("*.array_record-*")) - set(files):  # The folder has changed since a stop.
            stale.unlink()
        _describe(names, lengths, rate, len(paths))
        (target / RECEIPTS_FOLDER).rmtree()
    except OSError as error:
        raise TrainingError(f"{dataset}: cannot write the data set: {error.strerror or error}") from error
    stored = sum(map(len, lengths))
    return stored, len(paths) - stored


def _prepare_on_ray(shares: Sequence[tuple[epath.Path, list[Path]]], kind: str, rate: int) -> list[Lengths]:
    """Each shard is a task, which decodes on a few cores."""
    from afp_jax.machine import ray_tasks

    cpus = ray_tasks.cpus().values()
    cores = max(1, min(4, max(cpus), sum(cpus) // len(shares)))

    def prepare_there(file: epath.Path, paths: Sequence[Path]) -> Lengths:
        for path in [*paths, *([] if remote.is_remote(file) else [Path(file.parent)])]:
            ray_tasks.require_visible(path)
        try:
            return _prepare_shard(file, paths, kind, rate, log.warning, cores)
        except OSError as error:
            raise TrainingError(f"{file}: cannot be written: {error.strerror or error}") from error

    calls = (
        functools.partial(
            prepare_there,
            file if remote.is_remote(file) else epath.Path(os.path.abspath(file)),
            [path.absolute() for path in paths],
        )
        for file, paths in shares
    )
    done = counted(ray_tasks.each(calls, 2 + 2 * sum(cpus), cores), "Preparing", "shard", True, len(shares))
    return [lengths for _, lengths in sorted(done)]


def _prepare_shard(
    file: epath.Path, paths: Sequence[Path], kind: str, rate: int, warn: Callable[[str], None], cores: int | None = None
) -> Lengths:
    """Writes a shard and then its receipt, unless a receipt shows that it was made from the same files."""
    receipt, made_from = file.parent / RECEIPTS_FOLDER / f"{file.name}.json", [rate, *map(_stamp, paths)]
    if receipt.exists():
        earlier = json.loads(receipt.read_bytes())
        if earlier["made_from"] == json.loads(json.dumps(made_from)) and file.exists():
            log.info("%s was finished earlier", file.name)
            return [(name, length) for name, length in earlier["lengths"]]
        receipt.unlink()
    lengths: Lengths = []

    def sounds() -> Iterator[np.ndarray]:
        shown = tqdm(paths, "Preparing a shard", leave=False, unit="file", disable=None)
        for path, samples in recordings.read(shown, kind, rate, warn, cores):
            lengths.append((path.name, len(samples)))
            yield samples

    if remote.is_remote(file):  # ArrayRecord cannot write to a bucket.
        with tempfile.TemporaryDirectory() as scratch:
            shards.write(local := Path(scratch, file.name), sounds())
            file.write_bytes(local.read_bytes())
    else:
        shards.write(Path(file), sounds())
    remote.write(receipt, json.dumps({"made_from": made_from, "lengths": lengths}).encode())
    return lengths


def _stamp(path: Path) -> tuple[str, int, int]:
    name = os.path.abspath(path)
    return (name, (status := path.stat()).st_size, status.st_mtime_ns) if path.is_file() else (name, 0, 0)


def _describe(names: tfds.core.ShardedFileTemplate, lengths: Sequence[Lengths], rate: int, files: int) -> None:
    """Writes the files that make the shards a data set of TFDS."""
    stored, samples = (
        [*itertools.chain(*lengths)],
        tfds.features.Tensor(shape=(None,), dtype=np.int16, encoding="bytes"),
    )
    info = tfds.core.DatasetInfo(
        builder=tfds.core.DatasetIdentity(
            names.dataset_name, tfds.core.Version(VERSION), str(names.data_dir), __name__
        ),
        description="Mono sound for training afp-jax.",
        features=tfds.features.FeaturesDict({shards.FEATURE: samples}),
        metadata=tfds.core.MetadataDict(rate=rate, files=files, recordings=stored),
    )
    info.set_file_format("array_record")
    records = [sum(-(-length // shards.RECORD_SAMPLES) for _, length in shard) for shard in lengths]
    split = tfds.core.SplitInfo("train", records, 2 * sum(length for _, length in stored), filename_template=names)
    info.set_splits(tfds.core.SplitDict([split]))
    with tempfile.TemporaryDirectory() as scratch:
        info.write_to_directory(scratch)
        for file in sorted(Path(scratch).iterdir(), key=lambda file: file.name == DESCRIPTION_FILE):
            remote.write(names.data_dir / file.name, file.read_bytes())


def _finished_folder(dataset: epath.Path, kind: str) -> epath.Path | None:
    folders = (dataset / f"afp_{kind}" / version for version in reversed(RECORD_SAMPLES))
    return next((folder for folder in folders if (folder / DESCRIPTION_FILE).exists()), None)


def open_sounds(
    dataset: epath.Path, kind: str, rate: int, warn: Callable[[str], None]
) -> list[tuple[str, recordings.Sound]]:
    """Gives each recording's file name and sound. A data set of another rate is resampled as it is read."""
    _require_array_record(dataset)
    if not (folder := _finished_folder(dataset, kind)):
        raise TrainingError(f"{dataset}: its {kind} is only partly prepared; the same `afp prepare` goes on with it")
    try:
        info = tfds.builder_from_directory(folder).info
        prepared_rate, (names, lengths) = info.metadata["rate"], zip(*info.metadata["recordings"], strict=True)
        stored = list(_sounds(info.splits["train"], lengths, RECORD_SAMPLES[folder.name]))
    except Exception as error:  # TFDS has no one error type for a damaged description.
        hardware.raise_if_machine_fault(error)
        raise TrainingError(f"{dataset}: its prepared {kind} cannot be opened; prepare it again") from error
    is_held = kind in ("noise", "responses") and 2 * sum(lengths) <= HELD_BYTES
    sounds: list[recordings.Sound] = [HeldSound(sound) if is_held else sound for sound in stored]
    if prepared_rate < rate:
        warn(f"{dataset}: its {kind} has no sound above {prepared_rate // 2} Hz; prepare it again with --rate={rate}")
    if prepared_rate != rate:
        sounds = [recordings.Resampled(sound, Fraction(rate, prepared_rate)) for sound in sounds]
    return list(zip(names, sounds, strict=True))


def _sounds(split: tfds.core.SplitInfo, lengths: Sequence[int], size: int) -> Iterator[StoredSound]:
    """A recording lies whole in one shard."""
    left = iter(lengths)
    for path, records in zip(split.filepaths, split.shard_lengths, strict=True):
        shard, first = Shard(str(path), size), 0
        while first < records:
            yield StoredSound(shard, first, length := next(left))
            first += -(-length // size)


def _require_array_record(dataset: epath.Path) -> None:
    if not importlib.util.find_spec("array_record"):
        raise TrainingError(f"{dataset}: data sets need ArrayRecord, which is for Linux; train from plain folders here")
