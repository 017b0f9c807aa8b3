"""Recordings as a TFDS data set of ArrayRecord shards, so that a run reads only the stretches that it crops."""

import contextlib
import dataclasses
import functools
import importlib.util
import io
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from etils import epath
from tqdm import tqdm

from afp_jax.errors import MissingExtraError, TrainingError
from afp_jax.machine import hardware
from afp_jax.machine.remote import is_remote
from afp_jax.training import recordings
from afp_jax.training.workdir import require_shared

try:
    import tensorflow_datasets as tfds
except ModuleNotFoundError as error:
    raise MissingExtraError("data sets need TFDS, which is for Linux; train from plain folders here") from error

VERSION = "1.0.0"
DESCRIPTION_FILE = "dataset_info.json"  # A data set is there once this is.
# A crop reads one or two records. Shorter ones waste less of each read, and make more of them.
RECORD_SAMPLES = 1 << 16
# A shard is written from memory, so it takes so many bytes of files. An MP3 is about the size of its records.
SHARD_BYTES = 256 << 20


class _Recordings(tfds.core.ShardBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A recording is a run of records. The metadata has the rate, and each recording's name and length in order."""

    VERSION = tfds.core.Version(VERSION)
    kind: ClassVar[str]

    def __init__(
        self, paths: Sequence[Path] = (), rate: int = 0, warn: Callable[[str], None] = print, **options: Any
    ) -> None:
        self._paths, self._rate, self._warn = paths, rate, warn
        super().__init__(**options | {"file_format": "array_record"})

    def _info(self) -> tfds.core.DatasetInfo:
        samples = tfds.features.Tensor(shape=(None,), dtype=np.int16, encoding="bytes")
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"Mono {self.kind} for training afp-jax.",
            features=tfds.features.FeaturesDict({"samples": samples}),
            metadata=tfds.core.MetadataDict(),
        )

    def _shard_iterators_per_split(self, dl_manager: object) -> dict[str, list[Callable[[], Iterator[Any]]]]:
        self.info.metadata.update(rate=self._rate, files=len(self._paths), recordings=[])
        sizes = [path.stat().st_size if path.is_file() else 0 for path in self._paths]
        shards = itertools.groupby(zip(np.cumsum(sizes) // SHARD_BYTES, self._paths, strict=True), lambda one: one[0])
        return {"train": [functools.partial(self._records, [path for _, path in shard]) for _, shard in shards]}

    def _records(self, paths: Sequence[Path]) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        numbers = itertools.count()
        shown = tqdm(paths, "Preparing a shard", leave=False, unit="file", disable=None)
        for path, samples in recordings.read(shown, self.kind, self._rate, self._warn):
            self.info.metadata["recordings"].append((path.name, len(samples)))
            for start in range(0, len(samples), RECORD_SAMPLES):
                yield next(numbers), {"samples": samples[start : start + RECORD_SAMPLES]}
        if paths[-1] == self._paths[-1] and not self.info.metadata["recordings"]:
            raise TrainingError("none of the files holds audio that can be read")


class AfpMusic(_Recordings):
    kind = "music"


class AfpSpeech(_Recordings):
    kind = "speech"


class AfpNoise(_Recordings):
    kind = "noise"


class AfpResponses(_Recordings):
    kind = "responses"


BUILDERS = {builder.kind: builder for builder in (AfpMusic, AfpSpeech, AfpNoise, AfpResponses)}


@dataclasses.dataclass(frozen=True, slots=True)
class StoredSound:
    """One recording of a data set. A slice reads only the records that it needs."""

    source: Any
    first_record: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(self.length)
        records = range(self.first_record + start // RECORD_SAMPLES, self.first_record - (-stop // RECORD_SAMPLES))
        try:
            samples = np.concatenate([self.source[record]["samples"] for record in records])
        except Exception as error:  # ArrayRecord has no one error type for a damaged or missing shard.
            hardware.raise_if_machine_fault(error)
            raise TrainingError(
                f"{self.source.dataset_info.data_dir}: a shard cannot be read; prepare it again"
            ) from error
        return samples[start % RECORD_SAMPLES :][: stop - start]


def prepare(folder: Path, dataset: epath.Path, kind: str, rate: int, warn: Callable[[str], None]) -> tuple[int, int]:
    """Returns the number of files stored, and of those skipped. The data set appears whole or not at all."""
    _require_array_record(dataset)
    paths = recordings.find(folder, kind, warn)
    if not paths:
        raise TrainingError(f"{folder}: holds no audio")
    tfds.disable_progress_bar()
    try:
        if (_folder(dataset, kind) / DESCRIPTION_FILE).exists():
            raise TrainingError(f"{dataset}: holds prepared {kind} already; use another folder, or delete it")
        with _on_local_disk(dataset, kind) as local, contextlib.redirect_stdout(io.StringIO()):  # TFDS talks there.
            builder = BUILDERS[kind](paths, rate, warn, data_dir=local)
            builder.download_and_prepare(download_config=tfds.download.DownloadConfig(try_download_gcs=False))
    except OSError as error:
        raise TrainingError(f"{dataset}: cannot write the data set: {error.strerror or error}") from error
    stored = len(builder.info.metadata["recordings"])
    return stored, len(paths) - stored


def _folder(dataset: epath.Path, kind: str) -> epath.Path:
    return dataset / f"afp_{kind}" / VERSION


@contextlib.contextmanager
def _on_local_disk(dataset: epath.Path, kind: str) -> Iterator[epath.Path]:
    """ArrayRecord cannot write to a bucket, so a data set for one is made in a temporary folder and then copied."""
    if not is_remote(dataset):
        yield dataset
        return
    require_shared(dataset)  # A bucket that refuses us should say so before hours of decoding.
    with tempfile.TemporaryDirectory() as scratch:
        yield epath.Path(scratch)
        made = _folder(epath.Path(scratch), kind).iterdir()
        for file in sorted(made, key=lambda file: file.name == DESCRIPTION_FILE):
            (_folder(dataset, kind) / file.name).write_bytes(file.read_bytes())


def open_sounds(
    dataset: epath.Path, kind: str, rate: int, warn: Callable[[str], None]
) -> list[tuple[str, recordings.Sound]]:
    """Gives each recording's file name and sound. A data set of another rate is resampled as it is read."""
    _require_array_record(dataset)
    try:
        source = tfds.builder_from_directory(_folder(dataset, kind)).as_data_source("train")
        metadata = source.dataset_info.metadata
        prepared_rate, (names, lengths) = metadata["rate"], zip(*metadata["recordings"], strict=True)
    except Exception as error:  # TFDS has no one error type for a damaged description.
        hardware.raise_if_machine_fault(error)
        raise TrainingError(f"{dataset}: its prepared {kind} cannot be opened; prepare it again") from error
    if prepared_rate < rate:
        warn(f"{dataset}: its {kind} has no sound above {prepared_rate // 2} Hz; prepare it again with --rate={rate}")
    firsts = itertools.accumulate((-(-length // RECORD_SAMPLES) for length in lengths), initial=0)
    sounds: list[recordings.Sound] = [StoredSound(source, *one) for one in zip(firsts, lengths, strict=False)]
    if prepared_rate != rate:
        sounds = [recordings.Resampled(sound, Fraction(rate, prepared_rate)) for sound in sounds]
    return list(zip(names, sounds, strict=True))


def _require_array_record(dataset: epath.Path) -> None:
    if not importlib.util.find_spec("array_record"):
        raise TrainingError(f"{dataset}: data sets need ArrayRecord, which is for Linux; train from plain folders here")
