"""Finds the audio in the files and folders that a user names."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from afp_jax.audio.decoding import signatures
from afp_jax.audio.decoding.opening import printable, unreadable
from afp_jax.errors import AudioError

# A file with one of these is meant as audio, so the user wants to hear of it if it is broken. Suffixes that other
# kinds of file share, such as .ts, are left to the content.
_AUDIO_SUFFIXES = {
    *(".aac", ".ac3", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".au", ".caf", ".dff", ".dsf", ".eac3", ".flac"),
    *(".m4a", ".m4b", ".mka", ".mp2", ".mp3", ".mpc", ".oga", ".ogg", ".opus", ".rf64", ".spx", ".tak", ".tta"),
    *(".w64", ".wav", ".wave", ".weba", ".wma", ".wv"),
    *(".3gp", ".asf", ".avi", ".flv", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".ogv", ".webm", ".wmv"),
}
_COMPANION_SUFFIXES = {".cue", ".jpeg", ".jpg", ".log", ".lrc", ".m3u", ".m3u8", ".nfo", ".pdf", ".pls", ".png", ".txt"}

_Warn = Callable[[Path, AudioError], None]


def find_audio(paths: Iterable[str | os.PathLike], warn_unreadable: _Warn) -> Iterator[Path]:
    """Every named file and the audio under every named folder, each once, depth first in the order of their names.

    A named file is yielded whatever it is, so that decoding can say what is wrong with it. `warn_unreadable` hears of
    links that lead nowhere, of folders that cannot be listed and of files that cannot be opened.
    """
    seen: set[str] = set()
    for given in paths:
        name = os.path.expanduser(os.fsdecode(given))
        try:
            real = os.path.realpath(name)
        except ValueError:  # A null byte: there is no such file, and decoding says so.
            real = name
        if os.path.isdir(name):
            yield from _walk(Path(name), real, seen, warn_unreadable)
        elif not name:
            warn_unreadable(Path(), AudioError("an empty path names no file or folder"))
        elif real not in seen:
            seen.add(real)
            yield Path(name)


def _walk(root: Path, real_root: str, seen: set[str], warn: _Warn) -> Iterator[Path]:
    pending = [(root, real_root, True)]
    while pending:
        path, real, is_folder = pending.pop()
        if real in seen:
            continue
        try:
            if is_folder:
                seen.add(real)
                pending += _children(path, real)
                continue
            if not _is_audio(path):
                if path.is_symlink() and not path.exists() and path.suffix.lower() not in _COMPANION_SUFFIXES:
                    warn(path, AudioError(f"{printable(path)}: is a link to {printable(Path(real))}, which is gone"))
                continue
        except OSError as error:
            if is_folder or path.suffix.lower() not in _COMPANION_SUFFIXES:
                warn(path, AudioError(f"{printable(path)}: {unreadable(error)}"))
            continue
        seen.add(real)
        yield path


def _children(folder: Path, real_folder: str) -> list[tuple[Path, str, bool]]:
    """Lists the visible entries in reverse order, each as its path, its real path and whether it is a folder."""
    with os.scandir(folder) as listing:
        entries = sorted((e for e in listing if not e.name.startswith(".")), key=lambda e: e.name, reverse=True)
    return [
        (folder / entry.name, os.path.realpath(entry), os.path.isdir(entry))
        if entry.is_symlink()
        else (folder / entry.name, os.path.join(real_folder, entry.name), entry.is_dir())
        for entry in entries
    ]


def _is_audio(path: Path) -> bool:
    if path.suffix.lower() in _AUDIO_SUFFIXES:
        return True
    if not path.is_file():
        return False
    with path.open("rb", buffering=0) as file:
        return signatures.is_audio(file.read(signatures.HEAD_BYTES))
