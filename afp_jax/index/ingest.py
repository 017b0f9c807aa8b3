"""Brings files into an index: decides which need work, and fingerprints those on worker threads."""

import dataclasses
import functools
import hashlib
import logging
import os
import stat
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from afp_jax.audio import arrays, decode, streams, tags
from afp_jax.errors import AudioError, StoreError, TooShortError
from afp_jax.index import moves
from afp_jax.machine import hardware
from afp_jax.matching.calibration import Calibration
from afp_jax.methods.saved import SavedModel, fitted_calibration
from afp_jax.results import Outcome
from afp_jax.store.layout import Layout
from afp_jax.store.records import Entry, Origin, Track
from afp_jax.store.snapshot import Snapshot
from afp_jax.store.writer import Writer

if TYPE_CHECKING:
    from afp_jax.methods.fingerprinter import AnyFingerprinter

log = logging.getLogger("afp_jax")

# One more than there are cores, so that decoding fills the gaps that the model leaves.
WORKERS = min(8, (os.cpu_count() or 1) + 1)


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


def add_files(
    writer: Writer,
    sounds: Iterable[tuple[Path, int | None]],
    fingerprinter: "Callable[[], AnyFingerprinter]",
    layout: Layout,
    follow_moves: bool = True,
) -> Generator[Outcome, None, None]:
    """An outcome for each file and its sound track, as they finish. The model is loaded only if some file needs it."""
    running: dict[futures.Future[Entry], str] = {}

    @functools.cache
    def model() -> "AnyFingerprinter":
        loaded = fingerprinter()
        log.info("Fingerprinting on %s", hardware.describe())
        return loaded

    stop, gone = threading.Event(), moves.Gone(writer, layout) if follow_moves else None

    def collect(keep: int) -> Iterator[Outcome]:
        while len(running) > keep:
            for future in futures.wait(running, timeout=0.5, return_when=futures.FIRST_COMPLETED).done:
                name = running.pop(future)
                try:
                    yield store(writer, future.result(), gone)
                except TooShortError as error:  # A sound effect, say: no clip could come from it.
                    log.warning("%s, so it is not stored", error)
                    yield Outcome(name, "short")
                except AudioError as error:
                    yield failure(name, error)
            writer.commit_if_due()

    with futures.ThreadPoolExecutor(WORKERS) as pool:
        try:
            for path, stream in sounds:
                name = streams.join(os.path.abspath(path), stream)
                known = _recognise(writer, path, stream, follow_moves)
                if isinstance(known, Outcome):
                    yield known
                else:
                    running[pool.submit(_read, path, stream, known, model(), layout, stop)] = name
                writer.commit_if_due()
                yield from collect(keep=WORKERS)
            yield from collect(keep=0)
        finally:
            stop.set()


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
    path, stream = streams.split(track.track)
    try:
        samples = np.concatenate(list(decode.stream(Path(path), rate, log.warning, stream)))
        if abs(len(samples) / rate - track.seconds) > 0.1:
            raise AudioError(f"{track.track}: has changed since it was indexed")
    except AudioError as error:
        log.warning("%s, so it is not tried at other speeds", error)
        return None
    return samples


def copy_tracks(writer: Writer, snapshot: Snapshot) -> Iterator[Outcome]:
    """Copies the tracks of another index, unless they are here already."""
    for record, entry in snapshot.entries():
        name = record.track.track
        old = writer.record(name)
        if isinstance(entry, StoreError):
            yield failure(name, f"{name}: not merged: {entry}")
        elif old and old.origin.digest == entry.origin.digest and writer.is_sound(old):
            yield Outcome(name, "unchanged", old.track.seconds)
        else:
            yield store(writer, entry)
        writer.commit_if_due()
    writer.commit()


def store(writer: Writer, entry: Entry, gone: moves.Gone | None = None) -> Outcome:
    """A new track takes the place of one in `gone` that has its audio."""
    name, seconds = entry.track.track, entry.track.seconds
    if not entry.rows.size:
        log.warning("%s: holds only silence, so it is not stored", name)
        writer.delete(name)
        return Outcome(name, "silent", seconds)
    old = writer.record(name)
    writer.put(entry)
    if gone and not old and (former := gone.former(entry)):
        writer.delete(former)
        return Outcome(name, "moved", seconds)
    return Outcome(name, "replaced" if old else "added", seconds)


def failure(name: str, error: object) -> Outcome:
    """Logs an input's error, and gives its outcome."""
    log.error("%s", error)
    return Outcome(name, "failed", error=str(error))


def _recognise(writer: Writer, path: Path, stream: int | None, follow_moves: bool) -> Outcome | Origin:
    """Settles a file whose fingerprints are stored already, without decoding it. For any other, its origin."""
    name = streams.join(os.path.abspath(path), stream)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return Origin("", "")  # The decoder says what it is.
        # The change time catches an editor that puts the modification time back.
        stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
        old = writer.record(name)
        if old and old.origin.stamp == stamp and writer.is_sound(old):
            return Outcome(name, "unchanged", old.track.seconds)
        with open(path, "rb") as file:
            origin = Origin(stamp, streams.join(hashlib.file_digest(file, "sha256").hexdigest(), stream))
    except (OSError, ValueError):
        return Origin("", "")
    for twin in sorted(writer.records_with(origin.digest), key=lambda twin: twin.track.track != name):
        former = twin.track.track
        if former != name and not follow_moves:
            break
        if former == name or moves.is_gone(twin):
            if writer.is_sound(twin):
                track = dataclasses.replace(twin.track, track=name)
                writer.relabel(former, dataclasses.replace(twin, track=track, origin=origin))
                return Outcome(name, "unchanged" if former == name else "moved", track.seconds)
        elif not old and os.path.realpath(streams.split(former)[0]) == os.path.realpath(path) and writer.is_sound(twin):
            return Outcome(former, "unchanged", twin.track.seconds)  # One file, reached through a symlink.
    return origin


def _read(
    path: Path,
    stream: int | None,
    origin: Origin,
    fingerprinter: "AnyFingerprinter",
    layout: Layout,
    stop: threading.Event,
) -> Entry:
    samples = 0

    def chunks() -> Iterator[np.ndarray]:
        nonlocal samples
        for chunk in decode.stream(path, fingerprinter.rate, log.warning, stream):
            if stop.is_set():
                raise futures.CancelledError
            samples += len(chunk)
            yield chunk

    rows = layout.encode(fingerprinter.stream(chunks(), path))
    name, labels = streams.join(os.path.abspath(path), stream), tags.read_tags(path)
    return Entry(Track(name, samples / fingerprinter.rate, labels.title, labels.artist), origin, rows)
