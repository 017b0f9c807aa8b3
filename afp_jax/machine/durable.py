"""Writes that survive a crash: a file has either its old contents or all of its new ones."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

PARTIAL_SUFFIX = ".partial"


def write(path: Path, pieces: Iterable[bytes | memoryview]) -> None:
    """Writes a file under another name, syncs it, and then gives it its own."""
    partial = path.with_name(path.name + PARTIAL_SUFFIX)
    try:
        with open(partial, "wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def rename(source: Path, target: Path) -> None:
    """Renames a file, and waits until the new name is on disk."""
    os.replace(source, target)
    if os.name == "posix":  # A rename is on disk once its folder is. Windows cannot open a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF):  # Some shares cannot.
                raise
        finally:
            os.close(folder)
