"""Two ways to rank the rows at which a window of query rows may start among the references' rows."""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from afp_jax.audio.inputs import decode
from afp_jax.errors import OptionError, TooShortError
from afp_jax.loading.model import load_model
from afp_jax.lookup.base import Hits
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.ivfpq import IvfPq, Quantizing, Scanning, import_faiss
from afp_jax.protocols import grid
from afp_jax.protocols.grid import HOP_SECONDS, ROW_SECONDS, Rows
from afp_jax.protocols.options import Options
from afp_jax.protocols.workdir import Workdir, stamped

log = logging.getLogger("afp_jax")

NEIGHBOURS, TOP = 20, 10
NOWHERE = -9  # It fills the ranks that have no answer, and is near no row.


class SequenceSearch:
    """The papers' search: each row's neighbours propose starts, which are ranked by their mean dot product.

    With `track_firsts`, a sequence must lie within one track.
    """

    description = "the papers' sequence search"
    batch_starts = 100  # The windows of so many starts share one pass over the references.

    def __init__(self, queries: Rows, references: Rows, options: Options, track_firsts: np.ndarray | None) -> None:
        self._queries, self._references, self._options, self._firsts = queries, references, options, track_firsts
        self.inputs = queries.identity, references.identity, options.lookup, options.lists, options.probes

    def __call__(self, starts: Sequence[int], lengths: Sequence[int]) -> list[list[list[int]]]:
        rows = np.unique(np.add.outer(starts, np.arange(max(lengths))))
        rows = rows[self._queries.vectors(rows).any(axis=1)]  # A row of zeros is equally near to all.
        if not len(rows):
            return [[[] for _ in lengths] for _ in starts]
        vectors = self._queries.vectors(rows)
        hits = self._lookup(vectors, vectors[:, :0], NEIGHBOURS)
        asking = rows[hits.segments]

        def ranked(start: int, length: int) -> list[int]:
            is_own = (start <= asking) & (asking < start + length)
            return self._ranked(np.unique(hits.rows[is_own] - (asking[is_own] - start)), start, length)

        return [[ranked(start, length) for length in lengths] for start in starts]

    def _ranked(self, candidates: Int[np.ndarray, " candidates"], start: int, length: int) -> list[int]:
        length, candidates = min(length, len(self._queries) - start), candidates[candidates >= 0]
        if self._firsts is not None:
            candidates = candidates[candidates + length <= self._firsts[self._firsts.searchsorted(candidates, "right")]]
        query = self._queries.vectors(start + np.arange(length)).ravel()
        sequences = self._references.vectors(np.add.outer(candidates, np.arange(length)).ravel())
        means = sequences.reshape(-1, len(query)) @ query / np.minimum(length, len(self._references) - candidates)
        return candidates[np.argsort(-means, kind="stable")[:TOP]].tolist()

    @functools.cached_property
    def _lookup(self) -> Callable[[np.ndarray, np.ndarray, int], Hits]:
        if self._options.lookup == "exact":
            return Exact(self._references)
        lists = self._options.lists
        quantizing = Quantizing(lists, rows_per_list=1, dims_per_byte=2, training_rows=max(1 << 16, 256 * lists))
        return IvfPq(self._references, quantizing, Scanning(probes=0, min_probes=self._options.probes)).by_codes


class DecoderSearch:
    """Searches an index for the sound of each window, and rounds the places that it names to rows."""

    description = "the decoder"
    batch_starts = 5

    def __init__(self, queries: Sequence[Path], references: Sequence[Path], workdir: Workdir, options: Options) -> None:
        self._index, seconds = workdir.index(options.model, references)
        self._queries, self._rate, self._warp = queries, load_model(self._index.path).rate, bool(options.warp)
        self._sound = functools.lru_cache(4)(lambda path: decode.read(path, self._rate, log.warning))
        measured = workdir.each("measuring", queries, lambda path: len(self._sound(path)) / self._rate, None)
        self.query_counts, self.reference_counts = (
            np.array([grid.row_count(one) if one else 0 for one in lengths]) for lengths in (measured, seconds)
        )
        self._query_firsts = firsts_of(self.query_counts)
        self._firsts = dict(zip(map(str, references), firsts_of(self.reference_counts).tolist(), strict=False))
        self.inputs = self._index.path.name, stamped([queries, references]), self._warp

    def __call__(self, starts: Sequence[int], lengths: Sequence[int]) -> list[list[list[int]]]:
        return [[self._ranked(self._window(start, length)) for length in lengths] for start in starts]

    def _window(self, start: int, length: int) -> np.ndarray:
        """A window that runs past a query's last row goes on with the next query's first."""
        rows = np.arange(start, min(start + length, self._query_firsts[-1]))
        files, pieces = self._query_firsts.searchsorted(rows, "right") - 1, []
        for row, file in zip(rows, files, strict=True):
            first = round((row - self._query_firsts[file]) * HOP_SECONDS * self._rate)
            size = round((ROW_SECONDS if row == rows[-1] else HOP_SECONDS) * self._rate)
            piece = self._sound(self._queries[file])[first : first + size]
            pieces.append(np.pad(piece, (0, size - len(piece))))
        return np.concatenate(pieces)

    def _ranked(self, sound: np.ndarray) -> list[int]:
        try:
            candidates = self._index.search(sound, rate=self._rate, top=TOP, warp=self._warp).candidates
        except TooShortError:
            return []
        rows = (self._firsts[one.track] + round(offset / HOP_SECONDS) for one in candidates for offset in one.offsets)
        return list(dict.fromkeys(rows))[:TOP]


Search = SequenceSearch | DecoderSearch


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A search, and the number of rows of each of its files."""

    search: Search
    query_counts: Int[np.ndarray, " queries"]
    reference_counts: Int[np.ndarray, " references"]


def prepare(
    queries: Sequence[Path],
    references: Mapping[str, Sequence[Path]],
    workdir: Workdir,
    options: Options,
    by_track: bool,
) -> Prepared:
    """Fingerprints the files. The `references` come in parts, whose rows follow each other."""
    model = load_model(options.model)
    # A model with a shorter hop was not trained for a query that lies a quarter of a second off the grid.
    suits_grid = grid.has_rows(model) and model.hop_seconds >= HOP_SECONDS
    if options.search == "decoder" or not (options.search or options.lookup != "exact" or suits_grid):
        search = DecoderSearch(queries, list(itertools.chain(*references.values())), workdir, options)
        return Prepared(search, search.query_counts, search.reference_counts)
    if not grid.has_rows(model):
        raise OptionError(f"{options.model} makes no vector of a second or less, so it needs --search=decoder")
    if options.warp:
        raise OptionError("--warp needs --search=decoder")
    if options.lookup == "ivfpq":
        import_faiss()
    query_counts, *parts = (
        grid.extract(model, files, name, workdir) for name, files in {"query": queries, **references}.items()
    )
    counts, stored = np.concatenate(parts), Rows(*(workdir.path / f"{name}.mm" for name in references))
    firsts = firsts_of(counts) if by_track else None
    return Prepared(SequenceSearch(Rows(workdir.path / "query.mm"), stored, options, firsts), query_counts, counts)


def rank(
    search: Search, starts: Sequence[int], lengths: Sequence[int], workdir: Workdir
) -> Int[np.ndarray, "starts lengths top"]:
    """Gives the best rows for the window of each length from each start."""
    size, ranks = search.batch_starts, np.full((len(starts), len(lengths), TOP), NOWHERE)
    batches = [starts[first : first + size] for first in range(0, len(starts), size)]
    answers = workdir.each("searching", batches, lambda batch: search(batch, lengths), (search.inputs, lengths))
    for number, batch in enumerate(answers):
        for start, windows in enumerate(batch or [], number * size):
            for length, rows in enumerate(windows):
                ranks[start, length, : len(rows)] = rows
    return ranks


def firsts_of(counts: Int[np.ndarray, " files"]) -> Int[np.ndarray, " files_and_one"]:
    return np.concatenate([[0], np.cumsum(counts)])


def percentages(hits: np.ndarray, lengths: Sequence[int]) -> dict[str, float]:
    """Gives a table's row from the hit or miss of each start at each length."""
    names = (f"{ROW_SECONDS + (length - 1) * HOP_SECONDS:g} s" for length in lengths)
    return dict(zip(names, (100 * hits.mean(axis=0)).tolist(), strict=True))
