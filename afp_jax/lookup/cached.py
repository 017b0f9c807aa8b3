"""Keeps a lookup that is slow to build in the user's cache. It is never put in the index, which may travel."""

import contextlib
import hashlib
import logging
import os
import time
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from afp_jax.lookup.base import StoredVectors
from afp_jax.machine import cache

log = logging.getLogger("afp_jax")

Built = TypeVar("Built")
MIN_ROWS = 10_000  # Fewer are built again in about the time that loading takes.


def load_or_build(
    stored: StoredVectors,
    name: str,
    recipe: object,
    build: Callable[[], Built],
    save: Callable[[Built, str], object],
    load: Callable[[str], Built],
) -> Built:
    """A file serves only the same rows and `recipe`, and only while its bytes are those that were saved."""
    root = cache.private_folder() if stored.identity and len(stored) >= MIN_ROWS else None
    if not root or not stored.identity:
        return build()
    folder = root / "lookups"
    owner = f"{name}-{_digest(stored.identity.folder)}"
    stem = f"{owner}-{_digest((stored.identity.rows, recipe))}"
    for path in folder.glob(f"{stem}.*"):
        with contextlib.suppress(OSError, RuntimeError):  # FAISS reports a file that it cannot read as the latter.
            if path.suffix == _checksum_suffix(path):
                os.utime(path)
                return load(str(path))
    log.info("Building the %s lookup of %s fingerprints; later searches reuse it", name, f"{len(stored):,}")
    built, partial = build(), folder / uuid.uuid4().hex
    kept_seconds = 30 * 24 * 3600  # A file that has not been used for so long is deleted, since its index may be gone.
    try:
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            if path.name.startswith(owner) or time.time() - path.stat().st_mtime > kept_seconds:
                path.unlink(missing_ok=True)
        save(built, str(partial))
        partial.replace(folder / (stem + _checksum_suffix(partial)))
    except (OSError, RuntimeError, UnicodeError, TypeError) as error:  # The last two: a path that is not UTF-8.
        log.warning("%s: cannot keep the %s lookup, so it will be built again: %s", folder, name, error)
        with contextlib.suppress(OSError):
            partial.unlink()
    return built


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:20]


def _checksum_suffix(path: Path) -> str:
    """The libraries trust their files, and may crash on a damaged one."""
    checksum = 0
    with open(path, "rb") as file:
        while piece := file.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return f".{checksum:08x}"
