"""Keep a C library from printing. HiGHS has calls of printf that no option turns off."""

import ctypes
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_lock = threading.Lock()
_users: list[int | None] = []  # C's own stream, once for each block that is open


@contextmanager
def c_output_dropped() -> Iterator[None]:
    """Point C's `stdout` at the null device, on Linux and macOS. What Python prints meanwhile still arrives."""
    if (streams := _streams()) is None:
        yield
        return
    stdout, null = streams
    with _lock:
        _users.append(_users[0] if _users else stdout.value)
        stdout.value = null
    try:
        yield
    finally:
        with _lock:
            own = _users.pop()
            stdout.value = null if _users else own


@cache
def _streams() -> tuple[ctypes.c_void_p, int] | None:
    """Other C libraries have no variable for it that may be written."""
    if not (name := "__stdoutp" if sys.platform == "darwin" else "stdout" * (platform.libc_ver()[0] == "glibc")):
        return None
    library = ctypes.CDLL(None)
    library.fopen.restype = ctypes.c_void_p
    null = library.fopen(os.devnull.encode(), b"w")
    return (ctypes.c_void_p.in_dll(library, name), null) if null else None
