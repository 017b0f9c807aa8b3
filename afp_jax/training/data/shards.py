"""One ArrayRecord file of a data set, in which a recording is a run of records."""

import dataclasses
import functools
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from tensorflow_datasets.proto import tf_example_pb2

from afp_jax.errors import TrainingError
from afp_jax.machine import hardware

FEATURE = "samples"
# Shorter records waste less of each read, and each one costs a call.
RECORD_SAMPLES = 1 << 14


def write(path: Path, sounds: Iterable[np.ndarray]) -> None:
    """Writes a shard through to the disk. Compression would save 6 %, and take much of a loader's time."""
    from array_record.python.array_record_module import ArrayRecordWriter

    writer, example = ArrayRecordWriter(os.fspath(path), "group_size:1,uncompressed"), tf_example_pb2.Example()
    for samples in sounds:
        for start in range(0, len(samples), RECORD_SAMPLES):
            example.features.feature[FEATURE].bytes_list.value[:] = [samples[start : start + RECORD_SAMPLES].tobytes()]
            _as_os_error(writer.write, example.SerializeToString())
    _as_os_error(writer.close)
    with path.open("rb") as file:
        os.fsync(file.fileno())


def _as_os_error(call: Any, *arguments: bytes) -> None:
    try:
        call(*arguments)
    except RuntimeError as error:  # ArrayRecord reports a full disk so.
        raise OSError(str(error)) from error


class Shard:
    """Opens its file when that is first read."""

    def __init__(self, path: str, record_samples: int) -> None:
        self.path, self.record_samples = path, record_samples
        self._reading = threading.Lock()

    def __reduce__(self) -> tuple[type[Self], tuple[str, int]]:
        """A loader's process opens the file for itself."""
        return type(self), (self.path, self.record_samples)

    def read(self, records: range) -> list[bytes]:
        """Gives these records. Each is a `tf.Example` of one feature, and so ends in its samples."""
        try:
            with self._reading:  # ArrayRecord takes three times as long if it is asked for the range at once.
                self._reader.seek(records.start)
                return [self._reader.read() for _ in records]
        except Exception as error:  # ArrayRecord has no one error type for a damaged or missing shard.
            hardware.raise_if_machine_fault(error)
            raise TrainingError(f"{self.path}: this shard cannot be read; prepare it again") from error

    @functools.cached_property
    def _reader(self) -> Any:
        from array_record.python.array_record_module import ArrayRecordReader

        # The default options read ahead on many threads, which only slows a read at a random place.
        return ArrayRecordReader(self.path, "readahead_buffer_size:0,max_parallelism:0", file_reader_buffer_size=1024)


@dataclasses.dataclass(frozen=True, slots=True)
class StoredSound:
    """One recording of a data set. A slice reads only the records that it needs."""

    shard: Shard
    first_record: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> np.ndarray:
        (start, stop, _), size = span.indices(self.length), self.shard.record_samples
        numbers, pieces = range(start // size, -(-stop // size)), [np.zeros(0, np.int16)]
        records = self.shard.read(range(self.first_record + numbers.start, self.first_record + numbers.stop))
        for number, record in zip(numbers, records, strict=True):  # Parsing them would copy each twice more.
            first = number * size
            samples = np.frombuffer(record, np.int16, offset=len(record) - 2 * min(size, self.length - first))
            pieces.append(samples[max(0, start - first) : stop - first])
        return np.concatenate(pieces)


@dataclasses.dataclass
class HeldSound:
    """A recording that is read whole when it is first needed, and then stays in memory."""

    stored: StoredSound

    def __len__(self) -> int:
        return len(self.stored)

    def __getitem__(self, span: slice) -> np.ndarray:
        return self._samples[span]

    @functools.cached_property
    def _samples(self) -> np.ndarray:
        return self.stored[:]
