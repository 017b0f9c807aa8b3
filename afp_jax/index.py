"""`Index`, the public face of decoding, the model, the store and matching."""

import contextlib
import dataclasses
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from afp_jax import ingest, reindex
from afp_jax.audio import files, sources, streams
from afp_jax.current import Current, Model
from afp_jax.errors import OptionError, StoreError
from afp_jax.matching.confidence import MIN_CONFIDENCE
from afp_jax.matching.duplicates import MIN_SECONDS, DuplicateSearch
from afp_jax.matching.findings import Asking, Searcher, purpose_for, resolve
from afp_jax.matching.monitor import Monitor
from afp_jax.matching.search import search
from afp_jax.matching.sound import Sound
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.methods.saved import SavedModel
from afp_jax.results import Damage, Duplicate, Info, Outcome, Play, Result
from afp_jax.store import upkeep
from afp_jax.store.folder import Folder, require_vacant
from afp_jax.store.layout import Layout
from afp_jax.store.records import Track
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing
from afp_jax.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Clip = Callable[[int], tuple[Iterator[np.ndarray], object]]  # From a sample rate to a clip's chunks and its name.


class Index:
    """A catalogue of tracks in a folder on disk. Get one from `create` or `open`; there is nothing to close.

    Every call sees the latest committed state, whichever process wrote it. Warnings, and the errors of single
    inputs in a batch, go to the `afp_jax` logger.
    """

    def __init__(self, path: PathLike) -> None:
        self._folder = Folder(_absolute(path))
        self._current = Current(self._folder)
        self._storing = threading.Lock()  # Threads that add arrays take turns, however long one's commit is.

    @classmethod
    def create(
        cls,
        path: PathLike,
        *,
        model: PathLike = DEFAULT_METHOD,
        storage: str = "int8",
        bundle: str | None = None,
        block: int | None = None,
    ) -> Self:
        """Make an empty index in a new or empty folder.

        Args:
          model: A method's name for its shipped weights, or the folder of a training run or of another index.
          storage: Of vectors: "int8", "compact" at a sixth of the size, "tiny" at a twelfth, or "float32" at four
            times.
          bundle: "hrr", "sum" or "decimate" stores one vector for a block of segments.
          block: The segments in a bundle; 2 by default.
        """
        require_vacant(_absolute(path))
        saved = SavedModel.find(model)
        fingerprinter, calibration = ingest.load(saved, model)
        layout = Layout.choose(storage, fingerprinter.dim, fingerprinter.bits, bundle, block, fingerprinter.prefix_dim)
        Folder.create(_absolute(path), saved, layout)
        index = cls(path)
        index._current.loaded = Model(saved.digest, None, fingerprinter, calibration)
        return index

    @classmethod
    def open(cls, path: PathLike) -> Self:
        """Open an index. It may be read-only."""
        return cls(path)

    @property
    def path(self) -> Path:
        return self._folder.path

    def __repr__(self) -> str:
        return f"Index.open({str(self.path)!r})"

    def __reduce__(self) -> tuple[type[Self], tuple[Path]]:
        """A worker process opens the folder for itself."""
        return type(self), (self.path,)

    def add(
        self, paths: PathLike | Iterable[PathLike], *, progress: bool = False, stream: int | None = None
    ) -> list[Outcome]:
        """Index files and folders. Unchanged files are skipped, changed ones replaced and moved ones followed.

        A file that cannot be read fails alone. Work is committed every few seconds. `stream` chooses each file's
        sound track, counted from 0. Any but the file's default one is named `PATH#stream=N`.
        """
        sources.check_stream(stream)
        outcomes: list[Outcome] = []
        with writing(self._folder) as writer:
            found = files.find_audio(
                _several(paths), lambda path, error: outcomes.append(ingest.failure(os.path.abspath(path), error))
            )
            wanted = [path for path in found if self._takes(_absolute(path))]
            sounds, settings = ((path, streams.unless_default(path, stream)) for path in wanted), writer.settings
            work = ingest.add_files(
                writer, sounds, lambda: self._current.model(settings).fingerprinter, settings.layout
            )
            with contextlib.closing(work):
                outcomes += counted(work, "Indexing", "file", progress, len(wanted))
        return outcomes

    def add_samples(self, name: str, samples: Any, *, rate: int) -> Outcome:
        """Index an array as the track `name`, replacing any track of that name. `samples` are as for `search`."""
        if not name:
            raise ValueError("a track needs a name")
        while True:  # It goes round again only if another process reindexes the folder meanwhile.
            settings = self._folder.refresh()
            entry = ingest.of_array(name, samples, rate, self._current.model(settings).fingerprinter, settings.layout)
            with self._storing, writing(self._folder) as writer:
                if settings == writer.settings:
                    return ingest.store(writer, entry)

    def search(
        self,
        clip: Any,
        *,
        rate: int | None = None,
        top: int = 5,
        min_confidence: float = MIN_CONFIDENCE,
        warp: bool = False,
        lookup: str | None = None,
        aligner: str | None = None,
        stream: int | None = None,
        max_seconds: float = math.inf,
    ) -> Result:
        """Find the track that a clip comes from, and the place in it.

        Args:
          clip: A file's path, up to 256 MiB of a file's bytes or of an open binary file, or an integer or float array
            (NumPy or JAX), mono or with channels on either axis.
          rate: The sample rate of an array.
          top: The most candidates to return.
          min_confidence: The best candidate is the match from this confidence on.
          warp: Also try other speeds, tempos and pitches, from 0.8 to 1.25, unless the clip is sure as it is.
          lookup: For vectors "hash" (the default, where there are codes), "annoy" (the default elsewhere), "lsh",
            "ivfpq" or "exact". For keys "postings".
          aligner: For vectors "sum" (the default) adds similarities along the clip, "vote" counts nearest neighbours,
            "blocks" compares whole bundles only, and "sequence" is Fujita and Komatsu's search as they wrote it.
            For keys "vote" (the default) or "jaccard".
          stream: The file's sound track, counted from 0. None is the one that a player would choose.
          max_seconds: A longer clip is refused as soon as so much is decoded. A small file can hold hours of sound.

        Raises:
          AudioError: The clip cannot be read, is shorter than the model needs, or is longer than `max_seconds`.
        """
        if top < 1:
            raise OptionError("top must be 1 or more")
        _check_confidence(min_confidence)
        if not max_seconds > 0:
            raise OptionError("max_seconds must be above 0")

        def decoded(model_rate: int) -> tuple[Iterator[np.ndarray], object]:
            chunks, name = sources.of_clip(clip, rate, model_rate, stream)
            return sources.at_most(max_seconds, chunks, model_rate, name), name

        return self._search(decoded, top, min_confidence, warp, Asking(lookup, aligner))

    def plot(self, clip: Any, result: Result, *, rate: int | None = None, stream: int | None = None) -> "Figure":
        """Shows why `search` gave `result`: the clip's spectrogram, the track's, and the similarity along the clip."""
        from afp_jax.plots import match

        searcher = self._current.searcher()
        chunks, _ = sources.of_clip(clip, rate, searcher.fingerprinter.rate, stream)
        return match.draw(searcher, np.concatenate(list(chunks)), result)

    def monitor(
        self,
        stream: Any,
        *,
        rate: int | None = None,
        min_confidence: float = MIN_CONFIDENCE,
        warp: bool = False,
        on_playing: Callable[[tuple[Play, ...]], object] | None = None,
        audio_stream: int | None = None,
    ) -> Iterator[Play]:
        """Generate the plays in a long recording or a live stream, each within 10 s of its end.

        It searches the tracks that the index holds at this call. If the stream is interrupted or fails, the open plays
        come before the exception.

        Args:
          stream: A file, an open binary stream, an array, or an iterable of arrays with time on their first axis.
          rate: The sample rate of arrays.
          min_confidence: The least that makes a play.
          warp: As for `search`. Without it, speeds up to 4 % fast are tried.
          on_playing: Is called for every 3 s of the stream with the plays that are going on.
          audio_stream: The sound track to follow, which `add` and `search` call `stream`.
        """
        _check_confidence(min_confidence)
        sources.check_stream(audio_stream)
        searcher = self._current.searcher()
        chunks = sources.of_stream(stream, rate, searcher.fingerprinter.rate, audio_stream)
        return Monitor(searcher, min_confidence, warp)(chunks, on_playing or (lambda plays: None))

    def duplicates(
        self, *, min_seconds: float = MIN_SECONDS, min_confidence: float = MIN_CONFIDENCE, progress: bool = False
    ) -> list[Duplicate]:
        """The spans of `min_seconds` or more that two tracks share, sorted by name. It needs no audio files."""
        _check_confidence(min_confidence)
        if not 0 < min_seconds < math.inf:
            raise OptionError("min_seconds must be a number above 0")
        searcher = self._current.searcher()
        tracks = counted(range(len(searcher.catalogue.tracks)), "Comparing", "track", progress)
        return sorted(DuplicateSearch(searcher, min_seconds, min_confidence)(tracks), key=dataclasses.astuple)

    def tracks(self) -> list[Track]:
        """The catalogue, sorted by name."""
        with self._folder.transaction() as db:
            return [record.track for record in db.records()]

    def info(self) -> Info:
        """The model, the storage and the size of the index."""
        return upkeep.describe(self._folder)

    def remove(self, tracks: PathLike | Iterable[PathLike]) -> list[Outcome]:
        """Remove tracks by name or path, or all the tracks under a folder. The audio files are not touched."""
        outcomes = []
        self._current.release()
        with writing(self._folder) as writer:
            for name in map(os.fspath, _several(tracks)):
                named = upkeep.tracks_named(self._folder, name)
                if not named:
                    outcomes.append(ingest.failure(name, f"{name}: no such track in {self.path}"))
                for track in named:
                    if writer.record(track.track):
                        writer.delete(track.track)
                        outcomes.append(Outcome(track.track, "removed", track.seconds))
        return outcomes

    def merge(self, others: "Index | PathLike | Iterable[Index | PathLike]") -> list[Outcome]:
        """Copy in the tracks of other indexes. Where both have a track of one name, theirs replaces ours.

        Raises:
          StoreError: One of them cannot be opened, or has another model or storage. Then none is merged.
        """
        folders = [(other if isinstance(other, Index) else Index(other))._folder for other in _several(others)]
        with writing(self._folder) as writer:
            snapshots = [Snapshot.take(folder) for folder in folders]
            for folder in folders:
                upkeep.require_mergeable(self._folder, folder)
            return [outcome for snapshot in snapshots for outcome in ingest.copy_tracks(writer, snapshot)]

    def reindex(
        self,
        *,
        model: PathLike | None = None,
        storage: str | None = None,
        bundle: str | None = None,
        block: int | None = None,
        drop_missing: bool = False,
        progress: bool = False,
    ) -> list[Outcome]:
        """Fingerprint the tracks' files again, for another model or storage. The same call resumes a stopped one.

        The options are those of `create`, and `bundle` may also be "none". What is not named stays as it is. With no
        option, an index of a shipped model moves to the newest of its method.

        The index changes at once, when every track is ready. If a track's file is gone or cannot be used, its outcome
        is "failed" and the index stays as it was. With `drop_missing`, such a track is "removed" instead.
        """
        self._current.release()
        return reindex.run(self._folder, reindex.Target(model, storage, bundle, block), drop_missing, progress)

    def check(self) -> list[Damage]:
        """Verify every stored byte. Adding the damaged tracks again repairs them.

        Raises:
          StoreError: The database is damaged.
          ModelError: The index's copy of the model is damaged.
        """
        with self._folder.transaction() as db:
            self._folder.model()
            db.check_integrity()
        entries = Snapshot.take(self._folder).entries()
        damage = [Damage(record.track.track, str(entry)) for record, entry in entries if isinstance(entry, StoreError)]
        return sorted(damage, key=lambda one: one.track)

    def _takes(self, path: Path) -> bool:
        return not path.is_relative_to(self.path)

    def _search(self, clip: Clip, top: int, min_confidence: float, warp: bool, asking: Asking) -> Result:
        searcher = self._current.searcher()
        resolve(searcher.catalogue.layout, asking.lookup, asking.aligner)
        return search(searcher, self._hear(searcher, clip, warp, asking), top, min_confidence, warp, asking)

    def _hear(self, searcher: Searcher, clip: Clip, warp: bool, asking: Asking) -> Sound:
        model, purpose = searcher.fingerprinter, purpose_for(searcher.catalogue.layout, asking.aligner)
        return Sound.of_chunks(model, *clip(model.rate), purpose, keep_samples=warp)


def _check_confidence(min_confidence: float) -> None:
    if not 0 <= min_confidence <= 1:
        raise OptionError("min_confidence must lie between 0 and 1")


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def _several(items: Any) -> Iterable[Any]:
    return [items] if isinstance(items, str | os.PathLike | Index) else items
