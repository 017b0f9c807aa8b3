"""`Index`, the public face of decoding, the model, the store and matching."""

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from tqdm import tqdm

from afp_jax import ingest
from afp_jax.audio import arrays, decode, files
from afp_jax.errors import AudioError, OptionError, StoreError
from afp_jax.matching.confidence import MIN_CONFIDENCE, Calibration, probability
from afp_jax.matching.search import Finding, Searcher, resolve
from afp_jax.methods.fingerprints import Fingerprints, join
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.methods.saved import MODEL_FOLDER, SavedModel
from afp_jax.results import Candidate, Damage, Info, Outcome, Result
from afp_jax.store import database, upkeep
from afp_jax.store.folder import Folder, require_vacant
from afp_jax.store.layout import Layout
from afp_jax.store.records import Entry, Origin, Track
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import writing

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

log = logging.getLogger("afp_jax")

PathLike = str | os.PathLike[str]


class Index:
    """A catalogue of tracks in a folder on disk. Get one from `create` or `open`; there is nothing to close.

    Every call sees the latest committed state, whichever process wrote it. Warnings, and the errors of single
    inputs in a batch, go to the `afp_jax` logger.
    """

    def __init__(self, path: PathLike) -> None:
        self._folder = Folder(_absolute(path))
        self._view: tuple[object, Searcher] | None = None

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
          storage: Of vectors: "int8", "compact" at a sixth of the size, or "float32" at four times.
          bundle: "hrr", "sum" or "decimate" stores one vector for a block of segments.
          block: The segments in a bundle; 2 by default.
        """
        require_vacant(_absolute(path))
        saved = SavedModel.find(model)
        fingerprinter, _ = loaded = _load(saved, model)
        Folder.create(
            _absolute(path), saved, Layout.choose(storage, fingerprinter.dim, fingerprinter.bits, bundle, block)
        )
        index = cls(path)
        index._model = loaded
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

    def add(self, paths: PathLike | Iterable[PathLike], *, progress: bool = False) -> list[Outcome]:
        """Index files and folders. Unchanged files are skipped, changed ones replaced and moved ones followed.

        A file that cannot be read fails alone. Work is committed every few seconds.
        """
        outcomes: list[Outcome] = []
        with writing(self._folder) as writer:
            found = files.find_audio(
                _several(paths), lambda path, error: outcomes.append(ingest.failure(os.path.abspath(path), error))
            )
            wanted = [path for path in found if self._takes(_absolute(path))]
            work = ingest.add_files(writer, wanted, lambda: self._model[0], self._folder.settings.layout)
            with contextlib.closing(work):
                outcomes += tqdm(
                    work, "Indexing", len(wanted), leave=False, unit="file", disable=None if progress else True
                )
        return outcomes

    def add_samples(self, name: str, samples: Any, *, rate: int) -> Outcome:
        """Index an array as the track `name`, replacing any track of that name. `samples` are as for `search`."""
        if not name:
            raise ValueError("a track needs a name")
        fingerprinter, _ = self._model
        mono = arrays.to_samples(samples, rate, fingerprinter.rate)
        rows = self._folder.settings.layout.encode(fingerprinter.stream([mono], name))
        origin = Origin("", hashlib.sha256(mono.tobytes()).hexdigest())
        with writing(self._folder) as writer:
            return ingest.store(writer, Entry(Track(name, len(mono) / fingerprinter.rate), origin, rows))

    def search(
        self,
        clip: Any,
        *,
        rate: int | None = None,
        top: int = 5,
        min_confidence: float = MIN_CONFIDENCE,
        lookup: str | None = None,
        aligner: str | None = None,
    ) -> Result:
        """Find the track that a clip comes from, and the place in it.

        Args:
          clip: A file, or an integer or float array (NumPy or JAX), mono or with channels on either axis.
          rate: The sample rate of an array.
          top: The most candidates to return.
          min_confidence: The best candidate is the match from this confidence on.
          lookup: For vectors "hash" (the default, where there are codes), "annoy" (the default elsewhere), "lsh",
            "ivfpq" or "exact". For keys "postings".
          aligner: For vectors "sum" (the default) adds similarities along the clip, "vote" counts nearest neighbours,
            and "blocks" compares whole bundles only. For keys "vote" (the default) or "jaccard".

        Raises:
          AudioError: The clip cannot be read, or is shorter than the model needs.
        """
        options = resolve(self._folder.settings.layout, lookup, aligner)
        if top < 1 or not 0 <= min_confidence <= 1:
            raise OptionError("top must be 1 or more, and min_confidence between 0 and 1")
        fingerprinter, calibration = self._model
        candidates = []
        for track, finding in (found := self._find(clip, rate, top, *options)):
            offset = finding.offset_hops * fingerprinter.hop_seconds + calibration.lag(finding.evidence)
            score, confidence = min(1.0, finding.evidence.score), float(probability(finding.log_odds))
            candidates.append(Candidate(track.track, offset, score, confidence, title=track.title, artist=track.artist))
        sure = candidates and candidates[0].confidence >= min_confidence
        return Result(candidates[0] if sure else None, tuple(candidates), found[0][1].examined if found else 0)

    def tracks(self) -> list[Track]:
        """The catalogue, sorted by name."""
        with self._folder.transaction() as db:
            return [record.track for record in db.records()]

    def info(self) -> Info:
        settings = self._folder.settings
        tracks, seconds, fingerprints, size = upkeep.totals(self._folder)
        return Info(
            database.FORMAT,
            settings.method,
            settings.model_digest,
            settings.layout.storage,
            tracks,
            seconds,
            fingerprints,
            size,
            settings.layout.bundle,
            settings.layout.block,
        )

    def remove(self, tracks: PathLike | Iterable[PathLike]) -> list[Outcome]:
        """Remove tracks by name or path, or all the tracks under a folder. The audio files are not touched."""
        outcomes = []
        self._view = None  # A deleted shard takes up space for as long as it is mapped.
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
        sources = [(other if isinstance(other, Index) else Index(other))._folder for other in _several(others)]
        for source in sources:
            upkeep.require_mergeable(self._folder, source)
        outcomes = []
        with writing(self._folder) as writer:
            for source in sources:
                for record, entry in Snapshot.take(source).entries():
                    name = record.track.track
                    old = writer.record(name)
                    if isinstance(entry, StoreError):
                        outcomes.append(ingest.failure(name, f"{name}: not merged: {entry}"))
                    elif old and old.origin.digest == entry.origin.digest and writer.is_sound(old):
                        outcomes.append(Outcome(name, "unchanged", old.track.seconds))
                    else:
                        outcomes.append(ingest.store(writer, entry))
                    writer.commit_if_due()
                writer.commit()
        return outcomes

    def check(self) -> list[Damage]:
        """Verify every stored byte. Adding the damaged tracks again repairs them.

        Raises:
          StoreError: The database is damaged.
          ModelError: The index's copy of the model is damaged.
        """
        self._folder.model()
        with self._folder.transaction() as db:
            db.check_integrity()
        entries = Snapshot.take(self._folder).entries()
        damage = [Damage(record.track.track, str(entry)) for record, entry in entries if isinstance(entry, StoreError)]
        return sorted(damage, key=lambda one: one.track)

    @functools.cached_property
    def _model(self) -> tuple["AnyFingerprinter", Calibration]:
        return _load(self._folder.model(), self.path / MODEL_FOLDER, verify=False)

    def _takes(self, path: Path) -> bool:
        return not path.is_relative_to(self.path)

    def _find(self, clip: Any, rate: int | None, top: int, lookup: str, aligner: str) -> list[tuple[Track, Finding]]:
        fingerprints, searcher = self._fingerprint(clip, rate), self._searcher()
        return [(searcher.catalogue.tracks[one.track], one) for one in searcher(fingerprints, top, lookup, aligner)]

    def _fingerprint(self, clip: Any, rate: int | None) -> Fingerprints:
        fingerprinter, _ = self._model
        if isinstance(clip, str | os.PathLike):
            path = Path(os.path.expanduser(clip))
            return join(fingerprinter.stream(decode.stream(path, fingerprinter.rate, log.warning), path, is_clip=True))  # type: ignore[type-var, return-value]
        if rate is None:
            raise AudioError("the clip is an array, so its sample rate must be given as rate=")
        return fingerprinter(arrays.to_samples(clip, rate, fingerprinter.rate), "the clip", is_clip=True)

    def _searcher(self) -> Searcher:
        """Of the latest catalogue."""
        with self._folder.transaction() as db:
            revision = db.revision()
        view = self._view
        if view is None or view[0] != revision:
            snapshot = Snapshot.take(self._folder)
            self._view = view = snapshot.revision, Searcher(snapshot.catalogue(), *self._model)
        return view[1]


def _load(model: SavedModel, source: object, verify: bool = True) -> tuple["AnyFingerprinter", Calibration]:
    from afp_jax.methods.fingerprinter import load  # Imports JAX, which listing and checking do not need.

    fingerprinter = load(model, source, verify=verify)
    return fingerprinter, Calibration.from_json(model.calibration, source, of_vectors=fingerprinter.scale is not None)


def _absolute(path: PathLike) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def _several(items: Any) -> Iterable[Any]:
    return [items] if isinstance(items, str | os.PathLike | Index) else items
