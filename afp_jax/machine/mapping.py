"""Maps files into memory without keeping them open, since a process may have only a few hundred open files."""

import ctypes
import functools
import mmap
import os
import sys
import weakref
from typing import Any, BinaryIO

import numpy as np


def map_file(file: BinaryIO, size: int) -> np.ndarray:
    """Gives a file's bytes, read-only. They stay readable when the file is closed or deleted."""
    if os.name == "nt":  # Its handles have no such limit.
        return np.frombuffer(mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ), np.uint8)
    if sys.version_info >= (3, 13):
        return np.frombuffer(mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ, trackfd=False), np.uint8)
    return np.asarray(_Mapping(file, size))


class _Mapping:
    """Before Python 3.13, `mmap` holds a descriptor of its own, so this calls the C library."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        address = _libc().mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), 0)
        if address == ctypes.c_void_p(-1).value:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": (address, True)}
        weakref.finalize(self, _libc().munmap, address, size).atexit = False


@functools.cache
def _libc() -> Any:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype, libc.munmap.argtypes = ctypes.c_void_p, (ctypes.c_void_p, ctypes.c_size_t)
    libc.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64
    return libc
