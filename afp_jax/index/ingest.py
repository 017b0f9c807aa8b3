"""Brings files into an index: decides which need work, and fingerprints those on worker threads."""

import contextlib
import dataclasses
import functools
import hashlib
import logging
import os
import stat
import threading
import unicodedata
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from afp_jax.audio.inputs import arrays, decode, files, playlists, streams, tags
from afp_jax.audio.inputs.streams import Choice
from afp_jax.errors import AudioError, TooShortError
from afp_jax.index import moves, spoilage
from afp_jax.index.spoilage import Extent
from afp_jax.machine import hardware
from afp_jax.matching.calibration import Calibration
from afp_jax.methods.saved import SavedModel, fitted_calibration
from afp_jax.results import Outcome
from afp_jax.store.encoding.layout import Layout
from afp_jax.store.files.records import Entry, Origin, Record, Track
from afp_jax.store.folder import Settings
from afp_jax.store.writer import Writer

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

log = logging.getLogger("afp_jax")

# One more than there are cores, so that decoding fills the gaps that the model leaves.
WORKERS = min(8, (os.cpu_count() or 1) + 1)
_FIELDS_READ = "+"  # A stamp ends in this, unless an earlier release made it, which read no fields from the tags.


class Stored(NamedTuple):
    """What is stored of a track whose file is read again. Its extent is None if its fingerprints are damaged."""

    record: Record
    extent: Callable[[], Extent | None]


class Reader(NamedTuple):
    """Fingerprints files in other processes, for an index with these `settings`. So many `threads` may call it."""

    read: Callable[[Path, Choice, Origin, threading.Event], tuple[Entry, list[str]]]
    threads: int
    settings: Settings


def load(model: SavedModel, source: object, verify: bool = True) -> tuple["AnyFingerprinter", Calibration]:
    """Makes a saved model ready to run. Errors name `source`."""
    from afp_jax.methods import fingerprinter  # Imports JAX, which listing and checking do not need.

    loaded = fingerprinter.load(model, source, verify=verify)
    return loaded, Calibration.of(model, source, of_vectors=loaded.scale is not None)


def warn_of_default_confidence(model: SavedModel, source: object) -> None:
    """Says so when an index takes a model that has no calibration."""
    if not fitted_calibration(model):
        remedy = "`afp train --recalibrate` or afp_jax.calibrate fits one"
        log.warning("%s: has no fitted confidence, so the default one is used; %s", source, remedy)


def find_files(paths: Iterable[str | os.PathLike[str]], outside: Path, failures: list[Outcome]) -> Iterator[Path]:
    """Gives the audio in files, playlists and folders, but none in the index's own. What cannot be listed fails."""

    def fail(path: Path, error: AudioError) -> None:
        failures.append(failure(os.path.abspath(path), error))

    for path in files.find_audio(playlists.expand(paths, fail), fail):
        if not Path(os.path.abspath(path)).is_relative_to(outside):
            yield path


def add_files(
    writer: Writer,
    sounds: Iterable[tuple[Path, Choice]],
    fingerprinter: "Callable[[], AnyFingerprinter]",
    layout: Layout,
    stored: Callable[[str], Stored | None] | None = None,
    reader: Reader | None = None,
) -> Generator[Outcome, None, None]:
    """An outcome for each sound of a file, as they finish. The model is loaded only if some file needs it.

    With `stored`, the tracks are those of another index, and none has moved.
    """
    running: dict[futures.Future[tuple[Entry, list[str]]], str] = {}
    follow_moves, spelling = stored is None, _Spelling(writer)
    stored = stored or functools.partial(stored_in, writer, fingerprinter)

    @functools.cache
    def model() -> "AnyFingerprinter":
        loaded = fingerprinter()
        log.info("Fingerprinting on %s", hardware.describe())
        return loaded

    stop, gone = threading.Event(), moves.Gone(writer, layout) if follow_moves else None

    def finished(name: str, reading: Callable[[], tuple[Entry, list[str]]]) -> Outcome:
        old, kept = stored(name), "so its fingerprints are kept; restore the file, or remove the track first"
        try:
            entry, warnings = reading()
        except TooShortError as error:  # A sound effect, say: no clip could come from it.
            if old and follow_moves:
                return failure(name, f"{error}, {kept}")
            log.warning("%s, so it is not stored", error)
            return Outcome(name, "short")
        except AudioError as error:
            return failure(name, error)
        if old and old.record.origin.digest != entry.origin.digest and (before := old.extent()):
            is_damaged = any(f": {decode.DAMAGED}, " in warning for warning in warnings)
            if loss := spoilage.loss(
                before, Extent.of(entry.track.seconds, entry.rows, fingerprinter().hop_seconds), is_damaged
            ):
                return failure(name, f"{name}: {loss}, {kept}")
        for warning in warnings:
            log.warning("%s", warning)
        return store(writer, entry.with_fields(old.record.own_fields) if old else entry, gone)

    def collect(keep: int) -> Iterator[Outcome]:
        while len(running) > keep:
            for future in futures.wait(running, timeout=0.5, return_when=futures.FIRST_COMPLETED).done:
                yield finished(running.pop(future), future.result)
            writer.commit_if_due()

    with contextlib.ExitStack() as stack:
        workers = functools.cache(lambda: reader.threads if reader else _workers())
        pool = functools.cache(lambda: stack.enter_context(futures.ThreadPoolExecutor(workers())))
        try:
            for given, choice in sounds:
                path = spelling.as_stored(given) if follow_moves else given
                name = streams.join(os.path.abspath(path), choice)
                known = _recognise(writer, path, choice, follow_moves)
                if isinstance(known, Outcome):
                    yield known
                else:
                    read = reader.read if reader else functools.partial(read_file, model(), layout)
                    running[pool().submit(read, path, choice, known, stop)] = name
                writer.commit_if_due()
                yield from collect(keep=workers() if running else 0)
            yield from collect(keep=0)
        finally:
            stop.set()


def _workers() -> int:
    """Several devices need more files at once, so that a whole batch of each size of block is waiting."""
    import jax

    return max(WORKERS, 4 * jax.local_device_count()) if jax.local_device_count() > 1 else WORKERS


def stored_in(writer: Writer, fingerprinter: "Callable[[], AnyFingerprinter]", name: str) -> Stored | None:
    if not (record := writer.record(name)):
        return None

    def extent() -> Extent | None:
        is_sound = writer.is_sound(record)
        return Extent.of(record.track.seconds, writer.rows(record), fingerprinter().hop_seconds) if is_sound else None

    return Stored(record, extent)


def of_array(name: str, samples: Any, rate: int, fingerprinter: "AnyFingerprinter", layout: Layout) -> Entry:
    """Fingerprints a track that has no file."""
    mono = arrays.to_samples(samples, rate, fingerprinter.rate)
    rows = layout.encode(fingerprinter.stream([mono], name))
    return Entry(
        Track(name, len(mono) / fingerprinter.rate), Origin("", hashlib.sha256(mono.tobytes()).hexdigest()), rows
    )


def reread(tracks: Sequence[Track], rate: int, number: int) -> np.ndarray | None:
    """Decodes a track's file again. If that is lost or has another length, it warns and gives None."""
    track = tracks[number]
    path, choice = streams.split(track.track)
    try:
        samples = np.concatenate(list(decode.stream(Path(path), rate, log.warning, choice)))
        if abs(len(samples) / rate - track.seconds) > 0.1:
            raise AudioError(f"{track.track}: has changed since it was indexed")
    except AudioError as error:
        log.warning("%s, so it is not tried at other speeds", error)
        return None
    return samples


def store(writer: Writer, entry: Entry, gone: moves.Gone | None = None) -> Outcome:
    """A new track takes the place of one in `gone` that has its audio. It keeps the fields of the one it replaces."""
    name, seconds = entry.track.track, entry.track.seconds
    if not entry.rows.size:
        log.warning("%s: holds only silence, so it is not stored", name)
        writer.delete(name)
        return Outcome(name, "silent", seconds)
    old = writer.record(name)
    former = old or (gone.former(entry) if gone else None)
    if former:
        writer.delete(former.track.track)
    writer.put(entry.with_fields(former.own_fields | entry.own_fields) if former else entry)
    return Outcome(name, "replaced" if old else "moved" if former else "added", seconds)


def failure(name: str, error: object) -> Outcome:
    """Logs an input's error, and gives its outcome."""
    log.error("%s", error)
    return Outcome(name, "failed", error=str(error))


class _Spelling:
    """On a disk that ignores case, one file has many names. Its track keeps the first."""

    def __init__(self, writer: Writer) -> None:
        self._stored = functools.cache(lambda: {self._key(path): path for path in map(_file_of, writer.names())})

    def as_stored(self, path: Path) -> Path:
        if not _is_same_file(path, path.with_name(path.name.swapcase()) if path.name else path):
            return path
        stored = self._stored().setdefault(self._key(os.path.abspath(path)), os.path.abspath(path))
        return Path(stored) if stored != os.path.abspath(path) and _is_same_file(path, Path(stored)) else path

    @staticmethod
    def _key(path: str) -> str:
        return unicodedata.normalize("NFC", path).casefold()


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def _file_of(name: str) -> str:
    return streams.split(name)[0]


def _recognise(writer: Writer, path: Path, choice: Choice, follow_moves: bool) -> Outcome | Origin:
    """Settles a file whose fingerprints are stored already, without decoding it. For any other, its origin."""
    name = streams.join(os.path.abspath(path), choice)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return Origin("", "")  # The decoder says what it is.
        # The change time catches an editor that puts the modification time back.
        stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}{_FIELDS_READ}"
        old = writer.record(name)
        if old and old.origin.stamp in (stamp, stamp.removesuffix(_FIELDS_READ)) and writer.is_sound(old):
            if old.origin.stamp != stamp and (labelled := _restamped(old, name, path, stamp)).origin.tags:
                writer.relabel(name, labelled)
                return Outcome(name, "updated", old.track.seconds)
            return Outcome(name, "unchanged", old.track.seconds)
        with open(path, "rb") as file:
            origin = Origin(stamp, streams.join(hashlib.file_digest(file, "sha256").hexdigest(), choice))
    except (OSError, ValueError):
        return Origin("", "")
    for twin in sorted(writer.records_with(origin.digest), key=lambda twin: twin.track.track != name):
        former = twin.track.track
        if former != name and not follow_moves:
            break
        if former == name or moves.is_gone(twin):
            if writer.is_sound(twin):
                writer.relabel(former, _restamped(twin, name, path, stamp))
                return Outcome(name, "unchanged" if former == name else "moved", twin.track.seconds)
        elif not old and os.path.realpath(_file_of(former)) == os.path.realpath(path) and writer.is_sound(twin):
            return Outcome(former, "unchanged", twin.track.seconds)  # One file, reached through a symlink.
    return origin


def _restamped(record: Record, name: str, path: Path, stamp: str) -> Record:
    """Gives a track the name and the stamp of a file with the same bytes, and the fields that it may still lack."""
    fields = record.origin.tags if record.origin.stamp.endswith(_FIELDS_READ) else tags.read_tags(path).fields
    track, origin = dataclasses.replace(record.track, track=name), Origin(stamp, record.origin.digest, fields)
    return dataclasses.replace(record, track=track, origin=origin).with_fields(record.own_fields)


def read_file(
    fingerprinter: "AnyFingerprinter", layout: Layout, path: Path, choice: Choice, origin: Origin, stop: threading.Event
) -> tuple[Entry, list[str]]:
    """Gives a file's track, and the decoder's warnings."""
    samples, warnings = 0, list[str]()

    def chunks() -> Iterator[np.ndarray]:
        nonlocal samples
        for chunk in decode.stream(path, fingerprinter.rate, warnings.append, choice):
            if stop.is_set():
                raise futures.CancelledError
            samples += len(chunk)
            yield chunk

    rows = layout.encode(fingerprinter.stream(chunks(), path))
    name, labels = streams.join(os.path.abspath(path), choice), tags.read_tags(path)
    track = Track(name, samples / fingerprinter.rate, labels.title, labels.artist, labels.fields)
    return Entry(track, dataclasses.replace(origin, tags=labels.fields), rows), warnings
