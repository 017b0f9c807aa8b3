"""A catalogue in parts, one for each process of a cluster. Each part is an ordinary index."""

import dataclasses
import json
import os
import zlib
from pathlib import Path
from typing import Any, cast

import jax
import numpy as np
import safetensors.numpy

from afp_jax import cluster
from afp_jax.audio.unwarp import Warp
from afp_jax.errors import AudioError, OptionError, StoreError
from afp_jax.index import Clip, Index
from afp_jax.lookup.exact import Exact
from afp_jax.lookup.postings import Postings
from afp_jax.matching.findings import Asking, Searcher, resolve
from afp_jax.matching.keys import KeyMatcher
from afp_jax.matching.search import search
from afp_jax.methods.fingerprints import Fingerprints, Keys
from afp_jax.results import Result
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.folder import DATABASE_FILE
from afp_jax.store.layout import Rows
from afp_jax.store.records import Track

RIVALS = 8  # Tracks that a part sends beyond the candidates asked for, since the confidence weighs the next few.


def own_folder(parent: Path) -> Path:
    """Where this process keeps its part."""
    if (parent / DATABASE_FILE).exists():
        raise StoreError(f"{parent}: is one index and not a folder of parts; leave out --distributed")
    ending = f"-of-{jax.process_count():05}"
    for other in parent.glob("part-*-of-*"):
        if not other.name.endswith(ending):
            count = other.name.rpartition("-")[2].lstrip("0")
            raise StoreError(f"{parent}: was made by {count} processes; use as many, or `afp merge` its parts")
    return parent / f"part-{jax.process_index():05}{ending}"


class Part(Index):
    """Every process must make the same searches in the same order."""

    def _takes(self, path: Path) -> bool:
        """By its name alone, so that a file stays in its part when others come and go."""
        return super()._takes(path) and zlib.crc32(os.fsencode(path)) % jax.process_count() == jax.process_index()

    def _search(self, clip: Clip, top: int, min_confidence: float, warp: bool, asking: Asking) -> Result:
        """Each part sends its likeliest tracks, whole. Searching those together gives the answers of one catalogue."""
        if warp:
            raise OptionError("warps cannot be searched across parts; `afp merge` them first")
        own = self._current.searcher()
        resolve(own.catalogue.layout, asking.lookup, asking.aligner)
        try:
            sound = self._hear(own, clip, warp, asking)
            fingerprints = sound.fingerprints(Warp())
            message = self._shortlist(own, fingerprints, top + RIVALS, asking)
        except AudioError as error:
            message = {"header": _to_array({"error": str(error)})}
        messages = [safetensors.numpy.load(one) for one in cluster.exchange(safetensors.numpy.save(message))]
        headers = [json.loads(one["header"].tobytes()) for one in messages]
        for header in headers:
            if "error" in header:
                raise AudioError(header["error"])
            if header["settings"] != repr(self._folder.settings):
                raise StoreError(f"{self.path.parent}: its parts have different models or storage")
        tracks = [(Track(**fields), rows) for header in headers for fields, rows in header["tracks"]]
        parts = [Rows(*(one[column] for column in Rows._fields)) for one in messages if "hops" in one]
        catalogue = Catalogue(self._folder.settings.layout, tracks, parts)
        catalogue.hops = sum(header["hops"] for header in headers)
        searcher = Searcher(catalogue, own.fingerprinter, own.calibration)
        if isinstance(fingerprints, Keys) and tracks:
            sizes = np.sum([one["sizes"] for one in messages if "sizes" in one], axis=0)
            _postings(searcher).assume_sizes(fingerprints.keys, sizes)
        elif tracks:
            searcher.lookups["exact"] = Exact(catalogue, on_host=True)  # Devices would compile anew for each clip.
        return search(
            searcher, sound, top, min_confidence, warp, asking._replace(lookup="exact") if catalogue.dim else asking
        )

    def _shortlist(self, searcher: Searcher, clip: Fingerprints, count: int, asking: Asking) -> dict[str, np.ndarray]:
        catalogue, message = searcher.catalogue, {}
        found = {finding.track: catalogue.rows_of(finding.track) for finding in searcher.find(clip, count, asking)}
        if found:
            message = Rows.join(found.values())._asdict()
        if isinstance(clip, Keys) and len(catalogue):
            message["sizes"] = _postings(searcher).sizes(clip.keys)
        header = {
            "settings": repr(self._folder.settings),
            "hops": catalogue.hops if len(catalogue) else 0,
            "tracks": [(dataclasses.asdict(catalogue.tracks[track]), rows.size) for track, rows in found.items()],
        }
        return {**message, "header": _to_array(header)}


def _postings(searcher: Searcher) -> Postings:
    return cast(KeyMatcher, searcher.matcher()).postings


def _to_array(header: dict[str, Any]) -> np.ndarray:
    return np.frombuffer(json.dumps(header).encode(), np.uint8)
