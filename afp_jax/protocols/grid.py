"""Fingerprints as NAFP and NMFP keep them: a row for the second that starts at each half second, silent or not."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from afp_jax.audio.inputs import decode
from afp_jax.errors import BenchmarkError
from afp_jax.loading.model import Model
from afp_jax.lookup.base import Identity
from afp_jax.methods.base import Embedding, KeyMethod
from afp_jax.protocols import dataset
from afp_jax.protocols.workdir import Workdir, digest, stamped

log = logging.getLogger("afp_jax")

ROW_SECONDS, HOP_SECONDS = 1.0, 0.5
BATCH_ROWS = 64  # The 59 rows of 30 s are one call of the model.
BLOCK_ROWS = 4096


def row_count(seconds: float) -> int:
    """A sound under a second has one row. A resampler may lose a sample, which must not cost a row.

    >>> row_count(30), row_count(29.9999), row_count(29.9), row_count(0.3)
    (59, 59, 58, 1)
    """
    return 1 + max(0, math.floor((round(seconds, 3) - ROW_SECONDS) / HOP_SECONDS))


def has_rows(model: Model) -> bool:
    return not isinstance(model.method, KeyMethod) and model.segment_seconds <= ROW_SECONDS


def embed(model: Model, samples: np.ndarray, is_query: bool) -> Float[np.ndarray, "rows dim"]:
    """A model of shorter segments gives a row as many as fit in its second, side by side, as one unit vector."""
    rows, segment = row_count(len(samples) / model.rate), model.method.segment_samples
    parts = int(ROW_SECONDS * model.rate // segment)
    times = HOP_SECONDS * np.arange(rows)[:, None] + ROW_SECONDS * np.arange(parts) / parts
    starts = np.pad(np.rint(times * model.rate).astype(int), ((0, -rows % BATCH_ROWS), (0, 0)))
    segments = np.lib.stride_tricks.sliding_window_view(np.pad(samples, (0, 2 * model.rate)), segment)
    vectors = []
    for batch in starts.reshape(-1, BATCH_ROWS * parts):
        embedded = (model.embed_query if is_query else model.embed)(segments[batch])
        assert isinstance(embedded, Embedding)
        vectors.append(np.reshape(embedded.vectors, (BATCH_ROWS, -1)))
    return np.nan_to_num(np.concatenate(vectors)[:rows] / math.sqrt(parts)).astype("<f4")


def extract(model: Model, files: Sequence[Path], name: str, workdir: Workdir) -> Int[np.ndarray, " files"]:
    """Writes `NAME.mm` and its shape, and gives the rows of each file. A file that cannot be read has none."""
    journal, path, shapes, size = workdir.kept(f"{name}.jsonl"), workdir.path / f"{name}.mm", [], 0
    if not path.exists():
        journal.unlink(missing_ok=True)
    with path.open("ab") as stored:

        def append(file: Path) -> tuple[int, ...]:
            rows = embed(model, decode.read(file, model.rate, log.warning), is_query=name == "query")
            stored.truncate(size)
            stored.write(rows.tobytes())
            stored.flush()
            os.fsync(stored.fileno())
            return rows.shape

        for shape in workdir.each(name, files, append, model._stored().saved.digest):
            shapes.append(shape or (0, 0))
            size += 4 * math.prod(shapes[-1])
        if (excess := path.stat().st_size - size) < 0:
            raise BenchmarkError(f"{path}: has been cut short; delete it, and run the command again")
        if excess:
            stored.truncate(size)
    counts, dims = np.transpose(shapes)
    np.save(workdir.path / f"{name}_shape.npy", [counts.sum(), dims.max()])
    return counts


class Rows:
    """Some `.mm` files as one table, which a lookup can search."""

    def __init__(self, *paths: Path) -> None:
        self._parts = list(map(_open, paths))
        self.dim = self._parts[0].shape[1]
        for path, part in zip(paths, self._parts, strict=True):
            if part.shape[1] != self.dim:
                raise BenchmarkError(f"{path}: has vectors of {part.shape[1]} elements, and {paths[0]} of {self.dim}")
        self.firsts = np.cumsum([0, *map(len, self._parts)])
        self.identity = Identity(os.path.abspath(paths[-1]), digest(stamped(paths)))

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def vectors(self, rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count dim"]:
        vectors = np.zeros((len(rows), self.dim), np.float32)
        for first, part in zip(self.firsts, self._parts, strict=False):
            is_own = (first <= rows) & (rows < first + len(part))
            vectors[is_own] = part[rows[is_own] - first]
        return vectors

    def blocks(self) -> Iterator[Float[np.ndarray, "block dim"]]:
        return (part[first : first + BLOCK_ROWS] for part in self._parts for first in range(0, len(part), BLOCK_ROWS))


def _open(path: Path) -> Float[np.ndarray, "rows dim"]:
    """NAFP's evaluation appends to its `dummy_db.mm`, so a file may be longer than its shape."""
    shape = tuple(dataset.read_integers(path.with_name(f"{path.stem}_shape.npy")).tolist())
    try:
        if len(shape) != 2 or not 0 < 4 * math.prod(shape) <= path.stat().st_size:
            raise BenchmarkError(f"{path}: does not hold float32 vectors of the shape {shape}")
        return np.asarray(np.memmap(path, "<f4", "r", shape=shape))
    except OSError as error:
        raise BenchmarkError(f"{path}: cannot be read: {error.strerror}") from error
