"""A few tracks that stand in for a whole catalogue, in the search for one clip."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Self

import numpy as np
import safetensors.numpy
from jaxtyping import Int

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.postings import Postings
from afp_jax.matching.cohort import Cohort
from afp_jax.matching.findings import Finding
from afp_jax.matching.paths import Path
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.search import decode
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprints import Keys
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Rows
from afp_jax.store.files.records import Track


@dataclasses.dataclass(frozen=True)
class Shortlist:
    """The tracks that a clip may come from, and what the confidence must know about all the others.

    Attributes:
      tracks: Each track, with its number of rows.
      rows: The stored fingerprints of these tracks, whole and in order.
      hops: The length of the whole catalogue.
      key_counts: How many rows of the whole catalogue have each of the clip's keys. A clip of vectors has none.
      cohort: That of the whole catalogue. It is empty for keys.
    """

    tracks: list[tuple[Track, int]]
    rows: Rows
    hops: int
    key_counts: Int[np.ndarray, " keys"]
    cohort: Cohort

    @classmethod
    def of(cls, searcher: Searcher, query: Query, request: Request) -> Self:
        """Lists the likeliest tracks of a catalogue."""
        catalogue, keys, dim = searcher.catalogue, _keys(query), searcher.catalogue.dim
        no_rows = Rows(*(np.zeros((0, *dtype.shape), dtype.base) for dtype in catalogue.layout.dtypes))
        cohort = Cohort(0, np.zeros(dim, np.float32), np.zeros((dim, dim), np.float32))
        if not len(catalogue):
            return cls([], no_rows, 0, np.zeros(len(keys), int), cohort)
        decoder = decode(searcher, query, request)
        paths: list[Path | Finding] = [
            *decoder.paths(searcher.settings.lag_seconds),
            *(one for one, *_ in decoder.runners_up),
        ]
        paths.sort(key=lambda path: -path.log_odds)
        likely = {path.track for path in paths if searcher.may_be_right(path.log_odds)}
        numbers = list(dict.fromkeys(path.track for path in paths))[: request.top + len(likely)]
        found = {number: catalogue.rows_of(number) for number in numbers}
        tracks = [(catalogue.tracks[track], rows.size) for track, rows in found.items()]
        key_counts, cohort = (keys, searcher.cohort) if dim else (searcher.lookup().sizes(keys), cohort)
        return cls(tracks, Rows.join([no_rows, *found.values()]), catalogue.hops, key_counts, cohort)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Makes the shortlist of a catalogue from those of its parts."""
        tracks, rows = [track for part in parts for track in part.tracks], Rows.join(part.rows for part in parts)
        hops, key_counts = sum(part.hops for part in parts), np.sum([part.key_counts for part in parts], axis=0)
        return cls(tracks, rows, hops, key_counts, Cohort.join([part.cohort for part in parts]))

    def searcher(self, like: Searcher, query: Query) -> tuple[Searcher, str]:
        """Gives a searcher that answers `query` as the whole catalogue would, and the lookup that misses nothing."""
        catalogue = Catalogue(like.catalogue.layout, self.tracks, [self.rows], whole_hops=self.hops)
        name, lookup = (
            ("exact", Exact(catalogue, on_host=True))  # Devices would compile anew for each clip.
            if catalogue.dim
            else ("postings", Postings(catalogue.codes, assumed=(_keys(query), self.key_counts)))
        )
        searcher = Searcher(catalogue, like.fingerprinter, like.calibration, {name: lookup}, like.settings)
        searcher.cohort = self.cohort
        return searcher, name

    def to_bytes(self) -> bytes:
        tracks = [(dataclasses.asdict(track), size) for track, size in self.tracks]
        header = np.frombuffer(json.dumps([self.hops, self.cohort.count, tracks]).encode(), np.uint8)
        arrays = {"key_counts": self.key_counts, "sums": self.cohort.sums, "products": self.cohort.products}
        return safetensors.numpy.save({"header": header} | arrays | self.rows._asdict())

    @classmethod
    def from_bytes(cls, message: bytes) -> Self:
        arrays = safetensors.numpy.load(message)
        hops, count, tracks = json.loads(arrays["header"].tobytes())
        rows, cohort = (
            Rows(*(arrays[column] for column in Rows._fields)),
            Cohort(count, arrays["sums"], arrays["products"]),
        )
        return cls([(Track(**fields), size) for fields, size in tracks], rows, hops, arrays["key_counts"], cohort)


def _keys(query: Query) -> Int[np.ndarray, " keys"]:
    fingerprints = query.fingerprints(Warp())
    return fingerprints.keys if isinstance(fingerprints, Keys) else np.zeros(0, int)
